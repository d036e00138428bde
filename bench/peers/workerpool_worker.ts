import workerpool from "workerpool";
import * as work from "../workloads.ts";

workerpool.worker({ ...work });
