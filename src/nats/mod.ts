/**
 * Moves one node's work to other machines, through NATS JetStream. It needs the packages `@nats-io/jetstream` and
 * `@nats-io/nats-core`, and a connection from one of their transports.
 *
 * @module
 */

export { RemoteError, type RemoteErrorCode } from "./errors.ts";
export type { ServiceOptions } from "./queue.ts";
export { remote, type RemoteBody, type RemoteOptions } from "./remote.ts";
export { type RemoteServer, type ServeOptions, serveRemote } from "./serve.ts";
