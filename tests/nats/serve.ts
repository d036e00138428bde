// Usage: serve.ts ADDRESS NAME BODY OPTIONS_AS_JSON
import process from "node:process";
import { configure, type FunctionBody } from "@millrace/flow";
import { serveRemote } from "@millrace/flow/nats";
import * as bodies from "./bodies.ts";
import { connectTo } from "./processes.ts";

const [address, name, body, options] = process.argv.slice(2);
configure({ threads: 1 });
const connection = await connectTo(address);
await serveRemote(connection, name, Reflect.get(bodies, body) as FunctionBody<unknown, unknown>, JSON.parse(options));
await connection.flush();
console.log("serving");
