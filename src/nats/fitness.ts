/** The settings of an operator's stream or consumer under which messages would wait for ever, or vanish. */

import { type ConsumerConfig, DiscardPolicy, RetentionPolicy, type StreamConfig } from "@nats-io/jetstream";
import { millis } from "@nats-io/nats-core";
import { covers, type Subjects } from "./subjects.ts";

/** The shortest pull that the client allows. */
export const PULL_MS = 1000;

export function checkStream(subjects: Subjects, config: StreamConfig): void {
  const requests = subjects.request("*.*");
  const stores = (subject: string): boolean => config.subjects?.some((filter) => covers(filter, subject)) ?? false;
  const stream = `stream "${subjects.stream}"`;
  if (config.retention !== RetentionPolicy.Workqueue || config.discard !== DiscardPolicy.New || !stores(requests)) {
    throw new Error(`${stream} must have the subject ${requests}, work-queue retention and discard "new"`);
  }
  // The stream would reply to pings in the place of a server, and hand out answers as requests.
  const forbidden = [subjects.ping, subjects.answer("*.*"), subjects.running("*.*")].find(stores);
  if (forbidden) throw new Error(`${stream} must not store ${forbidden}: give it only the subject ${requests}`);
}

export function checkConsumer(subjects: Subjects, config: ConsumerConfig): void {
  const need = unmetNeed(subjects.request("*.*"), config);
  if (need) throw new Error(`consumer "${subjects.consumer}" of stream "${subjects.stream}" must ${need}`);
}

function unmetNeed(requests: string, config: ConsumerConfig): string | undefined {
  const filters = config.filter_subjects ?? [config.filter_subject || ">"];
  if (config.deliver_subject) return "be a pull consumer, without a deliver_subject";
  if (config.headers_only) return "not be headers_only";
  if (!filters.some((filter) => covers(filter, requests))) return `have no filter_subject narrower than ${requests}`;
  if (config.max_expires && millis(config.max_expires) < PULL_MS) {
    return `have a max_expires of at least ${PULL_MS} ms, not ${millis(config.max_expires)}`;
  }
}
