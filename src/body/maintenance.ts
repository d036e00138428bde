/** Callbacks for the next time that this thread is asked for maintenance. Each thread has its own. */

const callbacks = new Set<() => void>();

export function atMaintenance(callback: () => void): void {
  callbacks.add(callback);
}

export function callMaintenanceCallbacks(): void {
  if (callbacks.size === 0) return;
  const due = [...callbacks];
  callbacks.clear();
  for (const callback of due) callback();
}
