import { mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";

export type Save = (name: string, content: string | Uint8Array) => string;

/** Runs `use` with a folder of its own, and a function that saves a file there and returns its path. */
export async function withFolder(use: (save: Save, folder: string) => unknown): Promise<void> {
  const folder = mkdtempSync(join(tmpdir(), "millrace-"));
  try {
    await use((name, content) => (writeFileSync(join(folder, name), content), join(folder, name)), folder);
  } finally {
    rmSync(folder, { recursive: true, force: true });
  }
}
