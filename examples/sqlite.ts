/**
 * A writer and a reader share one SQLite connection through a limiter: sqlite.ts
 *
 * A transfer awaits in the middle of its transaction. Without the limiter, a second transfer would begin inside the
 * first, and an audit would see money that had left one account and not yet reached the other.
 */

import { DatabaseSync } from "node:sqlite";
import { setTimeout as delay } from "node:timers/promises";
import { Graph, ResourceLimitedNode, ResourceLimiter, unlimited } from "@millrace/flow";

const database = new DatabaseSync(":memory:");
database.exec(`
  CREATE TABLE accounts (name TEXT PRIMARY KEY, balance INTEGER NOT NULL);
  INSERT INTO accounts VALUES ('current', 100), ('savings', 0);
`);

const g = new Graph();
const connection = new ResourceLimiter([database]);

// A connection cannot be copied to another thread, so both bodies are closures.
const writer = new ResourceLimitedNode(g, unlimited, [connection], async (amount: number, _ports, [db]) => {
  const credit = db.prepare("UPDATE accounts SET balance = balance + ? WHERE name = ?");
  db.exec("BEGIN");
  credit.run(-amount, "current");
  await delay(5); // stands for a call to another service
  credit.run(amount, "savings");
  db.exec("COMMIT");
});

const reader = new ResourceLimitedNode(g, unlimited, [connection], (audit: number, _ports, [db]) => {
  const [current, savings] = db.prepare("SELECT balance FROM accounts ORDER BY name").all()
    .map(({ balance }) => Number(balance));
  console.log(`audit ${audit}: current ${current} + savings ${savings} = ${current + savings}`);
});

// The limiter serves the oldest request first, so each audit follows its transfer.
[10, 20, 30].forEach((amount, index) => {
  writer.tryPut(amount);
  reader.tryPut(index + 1);
});
await g.waitForAll();
database.close();
