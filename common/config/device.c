#include "common/config/device.h"

#define ROW(...) OPTION(passage_config, __VA_ARGS__)

const struct option_row link_options[] = {
    {ROW(bandwidth, RATE, NULL, "Fluid model: what the link carries."), .min = 1, .max = 1e15},
    {ROW(latency, DURATION, "0s", "Added to each transfer that crosses it."), .max = 86400},
    {ROW(duplex, BOOL, "yes", "Reads and writes each get the whole bandwidth.")},
    {0},
};

const struct option_row controller_options[] = {
    {ROW(bandwidth, RATE, NULL, "Fluid model: what it passes, reads and writes together."),
     .min = 1, .max = 1e15},
    {ROW(latency, DURATION, "0s", "Added to each transfer that it handles."), .max = 86400},
    {0},
};

#undef ROW
#define ROW(...) OPTION(fault_config, __VA_ARGS__)

const struct option_row fault_options[] = {
    {ROW(component, TEXT, NULL,
         "Fluid model: what fails. Tiers, targets such as hdd.0, links or controllers, separated "
         "by commas.")},
    {ROW(duration, DURATION, NULL, "How long it lasts."), .min = 0.001, .max = 1e10},
    {ROW(speed, NUMBER, "0", "The part of its speed that is left meanwhile. 0 is an outage."),
     .max = 1},
    {ROW(at, DURATION, NULL, "Scheduled: when it starts, from the start of the run."), .max = 1e12},
    {ROW(every, DURATION, NULL, "Scheduled: it starts again this often."), .min = 0.001,
     .max = 1e12},
    {ROW(mtbf, DURATION, NULL, "Random: the mean life of a new or mended component."), .min = 0.001,
     .max = 1e15},
    {ROW(shape, NUMBER, "1", "Random: Weibull's shape. Above 1, failures come faster with age."),
     .min = 0.1, .max = 20},
    {ROW(age, DURATION, "0s", "Random: the component's age at the start."), .max = 1e12},
    {ROW(activation_energy, NUMBER, "0",
         "Random: Arrhenius's energy in eV, by which heat hastens failure. 0.7 is usual."),
     .max = 3},
    {ROW(reference_temperature, NUMBER, "25", "Random: the degrees Celsius at which mtbf holds."),
     .min = -100, .max = 300},
    {ROW(humidity_table, TEXT, NULL,
         "Random: further failures a year at each humidity, such as 40:0, 80:0.5.")},
    {ROW(pressure_table, TEXT, NULL, "Random: likewise for pressure.")},
    {ROW(vibration_table, TEXT, NULL, "Random: likewise for vibration.")},
    {0},
};

#undef ROW
#define ROW(...) OPTION(jobs_config, __VA_ARGS__)

const struct option_row jobs_options[] = {
    {ROW(file, PATH, NULL, "Fluid model: a CSV of batch jobs, to run in place of [workload].")},
    {ROW(nodes, COUNT, NULL, "The cluster's compute nodes. If omitted, no job waits."), .min = 1,
     .max = 1e9},
    {ROW(node_bandwidth, RATE, NULL, "The most that one node transfers."), .min = 1, .max = 1e15},
    {ROW(read_nodes, NUMBER, "1", "The part of a job's nodes that read; at least one does."),
     .max = 1},
    {ROW(write_nodes, NUMBER, "1", "The part that write."), .max = 1},
    {ROW(read_files, COUNT, "1", "A job reads this many files, all at once."), .min = 1,
     .max = MAX_JOB_FILES},
    {ROW(write_files, COUNT, "1", "And writes this many."), .min = 1, .max = MAX_JOB_FILES},
    {ROW(overhead, DURATION, "0s", "Metadata work before each phase of reading or writing."),
     .max = 86400},
    {0},
};
