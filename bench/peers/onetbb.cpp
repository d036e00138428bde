// Usage: onetbb GRAPH MESSAGES THREADS
// The graphs of rows/graphs.ts, and a loop, on native oneTBB. Runs one twice and prints the second, warm, run as JSON.
#include <oneapi/tbb/flow_graph.h>
#include <oneapi/tbb/global_control.h>
#include <oneapi/tbb/parallel_for.h>

#include <chrono>
#include <cstdio>
#include <ctime>
#include <string>
#include <tuple>

using namespace oneapi::tbb::flow;

namespace {

// oneTBB honours the lightweight policy only for bodies that are noexcept.
constexpr auto add_one = [](double n) noexcept { return n + 1; };
constexpr auto twice = [](double n) noexcept { return n * 2; };
constexpr auto subtract_three = [](double n) noexcept { return n - 3; };

// On its own cache line, so that the sink's writes do not slow the other thread.
struct alignas(128) Tally {
  long count = 0;
  double sum = 0;

  void add(double result) {
    count++;
    sum += result;
  }
} tally;

constexpr auto record = [](double result) noexcept {
  tally.add(result);
  return continue_msg{};
};

template <typename Run>
void report(const Run& run) {
  run();
  tally = {};
  const std::clock_t cpu_start = std::clock();
  const auto start = std::chrono::steady_clock::now();
  run();
  const std::chrono::duration<double, std::milli> elapsed = std::chrono::steady_clock::now() - start;
  const double cpu_ms = 1000.0 * (std::clock() - cpu_start) / CLOCKS_PER_SEC;
  std::printf(R"({"cost":%f,"cpuMs":%f,"count":%ld,"sum":%.0f})", elapsed.count(), cpu_ms, tally.count, tally.sum);
}

void measure(graph& g, receiver<double>& entry, long messages) {
  report([&] {
    for (long n = 0; n < messages; n++) entry.try_put(n);
    g.wait_for_all();
  });
}

void empty_loops(long loops) {
  report([&] {
    for (long n = 0; n < loops; n++) {
      oneapi::tbb::parallel_for(0, 1000, [](int) {});
      tally.add(1);
    }
  });
}

template <typename Policy>
void three_stages(std::size_t concurrency, long messages) {
  graph g;
  function_node<double, double, Policy> first(g, concurrency, add_one);
  function_node<double, double, Policy> second(g, concurrency, twice);
  function_node<double, double, Policy> third(g, concurrency, subtract_three);
  function_node<double> sink(g, serial, record);
  make_edge(first, second);
  make_edge(second, third);
  make_edge(third, sink);
  measure(g, first, messages);
}

void broadcast_join(long messages) {
  using Pair = std::tuple<double, double>;
  graph g;
  broadcast_node<double> fork(g);
  function_node<double, double> left(g, unlimited, add_one);
  function_node<double, double> right(g, unlimited, twice);
  join_node<Pair, queueing> join(g);
  function_node<Pair> sink(g, serial, [](const Pair& pair) { return record(std::get<0>(pair) + std::get<1>(pair)); });
  make_edge(fork, left);
  make_edge(fork, right);
  make_edge(left, input_port<0>(join));
  make_edge(right, input_port<1>(join));
  make_edge(join, sink);
  measure(g, fork, messages);
}

void queue_rejecting(long messages) {
  graph g;
  queue_node<double> queue(g);
  function_node<double, double, rejecting> stage(g, serial, add_one);
  function_node<double> sink(g, serial, record);
  make_edge(queue, stage);
  make_edge(stage, sink);
  measure(g, queue, messages);
}

}  // namespace

int main(int argc, char** argv) {
  if (argc != 4) return 2;
  const std::string name = argv[1];
  const long messages = std::stol(argv[2]);
  const tbb::global_control threads(tbb::global_control::max_allowed_parallelism, std::stoul(argv[3]));

  if (name == "numbers-unlimited") three_stages<queueing>(unlimited, messages);
  else if (name == "numbers-lightweight") three_stages<lightweight>(unlimited, messages);
  else if (name == "broadcast-join") broadcast_join(messages);
  else if (name == "queue-rejecting") queue_rejecting(messages);
  else if (name == "loop-empty") empty_loops(messages);
  else return 2;
}
