export { RemoteError, type RemoteErrorCode } from "./errors.ts";
