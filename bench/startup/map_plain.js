// Usage: map_plain.js COUNT STEPS
import process from "node:process";
import { churn } from "./churn.js";

const [count, steps] = process.argv.slice(2).map(Number);
console.log(`${Array(count).fill(steps).map(churn).reduce((sum, result) => sum + result)}`);
