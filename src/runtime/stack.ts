/**
 * A stack probe: checks that enough stack is left before a change that must not be left half done.
 *
 * A function checks on entry that its frame fits, and optimised code checks for the frame that it would need after
 * deoptimising too. So a function that has a great many registers, and returns before using them, tests for that much
 * stack in a few nanoseconds.
 */

/** 64 KiB: V8 wants 40 to compile a function on its first call, and the engine's own frames fit in the rest. */
const SLOTS = 8192;
/** Enough code that the function is never inlined, which would move the check to the start of some caller. */
const PADDING = 170;

let probe = (): void => {
  probe = makeProbe();
  probe();
};

/** Throws the runtime's own `RangeError` unless the engine has room to work. */
export function checkStack(): void {
  probe();
}

export function hasStack(): boolean {
  try {
    probe();
    return true;
  } catch {
    return false;
  }
}

function makeProbe(): () => void {
  try {
    const call = (count: number): string => `never(${"0,".repeat(count)})`;
    // The first call is a deoptimisation point, behind a test that cannot be folded. The second needs the registers.
    const text = `return () => { if (never[0]) ${call(PADDING)}; do return; while (${call(SLOTS)}); };`;
    return new Function("never", text)(new Int32Array(1));
  } catch (error) {
    if (error instanceof RangeError) throw error;
    // Where code cannot be made from text, pushing that many arguments does the same in a few microseconds.
    const slots = Array.from({ length: SLOTS }, () => 0);
    return () => Reflect.apply(() => {}, undefined, slots);
  }
}
