/** A preload that makes Node's limit on a whole request, five minutes by default, run out a thousand times sooner. */

import { Server } from "node:http";

const { listen } = Server.prototype;

Server.prototype.listen = function (this: Server, ...args: unknown[]): Server {
  this.requestTimeout /= 1000;
  if (this.requestTimeout > 0) this.headersTimeout = this.requestTimeout;
  Object.assign(this, { connectionsCheckingInterval: 20 });
  return Reflect.apply(listen, this, args);
};
