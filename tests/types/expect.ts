/** The files in this folder are never run. They are checked by the compiler, in `npm run check`. */

type Same<A, B> = (<T>() => T extends A ? 1 : 2) extends (<T>() => T extends B ? 1 : 2) ? true : false;

/** `typeOf(value).is<T>()` compiles only if the value's type is exactly `T`: not wider, narrower or `any`. */
export declare function typeOf<Actual>(value: Actual): {
  is<Expected>(...mismatch: Same<Actual, Expected> extends true ? [] : [actual: Actual, never]): void;
};

export function checkItself(): void {
  typeOf([1]).is<number[]>();
  // @ts-expect-error: wider
  typeOf([1]).is<unknown[]>();
  // @ts-expect-error: `any`
  typeOf(JSON.parse("1")).is<number>();
}
