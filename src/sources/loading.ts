/** What the cursors over files share. */

import { END, PENDING, SourceCursor } from "./cursor.ts";

export abstract class LoadingCursor extends SourceCursor {
  protected hasEnded = false;
  /** Makes the error. That is put off, since a line's number is known only once the parts before it are counted. */
  protected failure: (() => unknown) | undefined;
  protected isLoading = false;
  #file: { close(): Promise<void> } | undefined;

  /** For a `poll` that has nothing in hand. */
  protected wait(): typeof END | typeof PENDING {
    if (this.failure) throw this.failure();
    if (this.hasEnded) return END;
    if (this.isLoading) return PENDING;
    this.isLoading = true;
    this.load().catch((error) => this.failure = () => error).then(() => {
      this.isLoading = false;
      this.onReady();
    });
    return PENDING;
  }

  protected abstract load(): Promise<void>;

  /** Closes the file before it, and this one once the cursor is closed. */
  protected async keepOpen(file: { close(): Promise<void> } | undefined): Promise<void> {
    const old = this.#file;
    this.#file = file;
    await old?.close();
    if (this.hasEnded && file) await this.keepOpen(undefined);
  }

  close(): void {
    if (this.hasEnded && this.#file === undefined) return;
    this.hasEnded = true;
    const closing = this.keepOpen(undefined);
    if (!this.isLoading) this.closing = closing;
  }
}
