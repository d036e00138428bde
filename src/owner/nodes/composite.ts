import { compositeProtocol } from "../../engine/kinds/composite.ts";
import { invalid } from "../../runtime/describe.ts";
import type { Graph } from "../graph.ts";
import { GraphNode, type NodeOptions } from "../node.ts";
import { inputPortOf, outputPortOf } from "../ports.ts";
import type { EdgeSource, EdgeTarget, Receivers, Senders } from "../types.ts";
import { draftNode } from "./draft.ts";

/** Options of a {@linkcode CompositeNode}. */
export interface CompositeOptions<Ins extends readonly unknown[], Outs extends readonly unknown[]> extends NodeOptions {
  /** The inner ports that become its `inputPorts`. */
  inputs?: { readonly [Index in keyof Ins]: EdgeTarget<Ins[Index]> };
  /** The inner ports that become its `outputPorts`. */
  outputs?: { readonly [Index in keyof Outs]: EdgeSource<Outs[Index]> };
}

/** Gives outside names to the ports of inner nodes. Edges attach to those ports themselves, so it costs nothing. */
export class CompositeNode<Ins extends readonly unknown[] = [], Outs extends readonly unknown[] = []>
  extends GraphNode {
  /** The ports given as `inputs`. */
  declare readonly inputPorts: Receivers<Ins>;
  /** The ports given as `outputs`. */
  declare readonly outputPorts: Senders<Outs>;

  /** Either list may be left out. */
  constructor(graph: Graph, options: CompositeOptions<Ins, Outs>) {
    const draft = draftNode(graph, compositeProtocol, options);
    const resolve = (name: "inputs" | "outputs", portOf: typeof inputPortOf | typeof outputPortOf): unknown[] => {
      const list: unknown = options[name] ?? [];
      if (!Array.isArray(list)) throw invalid(draft.action, name, "an array of ports", list);
      return list.map((given, index) => {
        const port = portOf(draft.action, `${name}[${index}]`, given);
        if (port.vertex.graph === draft.core) return port;
        throw new Error(`Cannot ${draft.action} as node "${port.vertex.name}" belongs to another graph`);
      });
    };
    const ports = { inputPorts: resolve("inputs", inputPortOf), outputPorts: resolve("outputs", outputPortOf) };
    super(draft.add({ inputs: 0, outputs: 0 }));
    Object.assign(this, ports);
  }
}
