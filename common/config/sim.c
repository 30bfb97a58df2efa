#include "common/config/sim.h"

#define ROW(...) OPTION(sim_config, __VA_ARGS__)

const char *const device_model_names[] = {"additive", "fluid", "timed", "auto", NULL};
static const char *const move_timings[] = {"request", "round", NULL};
static const char *const time_units[] = {"auto", "s", "ms", "us", "ns", "days", NULL};
static const char *const date_orders[] = {"auto", "dmy", "mdy", NULL};

const struct option_row sim_options[] = {
    {ROW(seed, COUNT, "1", "The same seed gives the same run.")},
    {ROW(seeds, COUNT, "1", "Run this many seeds, and report means with 95% intervals."), .min = 1,
     .max = MAX_SEEDS},
    {ROW(samples, COUNT, "100", "Points in each series of --csv and --report."), .min = 1,
     .max = 10000},
    {ROW(moves_after, CHOICE, "request",
         "Make moves after every request, as the daemon does, or only at the end of a round."),
     .choices = move_timings},
    {ROW(closed_loop, BOOL, "no",
         "Timed and additive models: one program makes the requests, and waits for each. The time "
         "between two is then its own work.")},
    {ROW(initial_age, DURATION, "0s", "For rules: how old the files that exist at the start are."),
     .max = 1e10},
    {ROW(utc_offset, NUMBER, "0",
         "For move_hours: hours that local time is ahead of UTC, if the trace names no zone."),
     .min = -24, .max = 24},
    {ROW(contents, PATH, NULL, "A CSV of path, size and tier: the files that exist at the start.")},

    {ROW(device_model, CHOICE, "auto",
         "With timed, files have copies and copying takes time, as in the daemon. With fluid, "
         "transfers also share the devices. With additive, moves are instant. auto is timed for a "
         "--trace without --moves, and otherwise additive."),
     .choices = device_model_names},
    {ROW(clients_via, TEXT, NULL,
         "Fluid model: links and controllers that clients cross, and moves do not.")},
    {ROW(movers, COUNT, "8", "Timed and fluid models: the copies made at a time, besides fills."),
     .min = 1, .max = MAX_MOVERS},
    {ROW(environment, PATH, NULL,
         "Fluid model: a CSV of time, temperature, humidity, pressure and vibration, for random "
         "faults.")},
    {ROW(metrics_interval, DURATION, "1s",
         "Fluid model: the time that a line of --metrics covers, and a step of --control."),
     .min = 0.001, .max = 1e10},

    {ROW(trace_time, TEXT, NULL, "The column or JSON key that holds the time, or none.")},
    {ROW(trace_op, TEXT, NULL, "The column or JSON key that says read, write or delete, or none.")},
    {ROW(trace_path, TEXT, NULL, "The column or JSON key that names the file.")},
    {ROW(trace_size, TEXT, NULL, "The column or JSON key that holds the size.")},
    {ROW(trace_time_unit, CHOICE, "auto", "The unit of times that are plain numbers."),
     .choices = time_units},
    {ROW(trace_dates, CHOICE, "auto", "Whether 01/02/2025 has the day or the month first."),
     .choices = date_orders},
    {ROW(trace_sort, BOOL, "yes", "Sort rows by time. With no, the policies see the clock jump.")},
    {ROW(trace_queries, BOOL, "no", "In access logs, count a URL's ?query as part of the name.")},
    {0},
};

#undef ROW
#define ROW(...) OPTION(workload_config, __VA_ARGS__)

static const char *const patterns[] = {"poisson", "uniform", "zipf", "sequential", "series", NULL};
static const char *const starts[] = {"policy", "last", NULL};

const struct option_row workload_options[] = {
    {ROW(pattern, CHOICE, "poisson", "How requests choose their files."), .choices = patterns},
    {ROW(steps, COUNT, "1000", "The length of the run."), .min = 1, .max = 1e8},
    {ROW(step, DURATION, "1s", "The length of a step."), .min = 0.001, .max = 86400},
    {ROW(random_arrivals, BOOL, "no",
         "A step's requests come at random times, not evenly spaced.")},

    {ROW(files, COUNT, "1000", "Files at the start."), .min = 1, .max = 1e8},
    {ROW(folder_files, COUNT, "1000", "Files in each folder."), .min = 1, .max = 1e8},
    {ROW(min_size, SIZE, "1kB", "The smallest file."), .max = 1e15},
    {ROW(max_size, SIZE, "10MB", "The largest file."), .max = 1e15},
    {ROW(mean_size, SIZE, NULL, "Sizes follow a power law with this mean. If omitted, uniform."),
     .min = 1, .max = 1e15},
    {ROW(min_temperature, NUMBER, "0.4", "The coldest that a file starts."), .max = 1},
    {ROW(max_temperature, NUMBER, "0.6", "The hottest that a file starts."), .max = 1},
    {ROW(start, CHOICE, "policy", "Files start where each policy puts them, or on the last tier."),
     .choices = starts},

    {ROW(hot_rate, NUMBER, "0.5", "poisson: arrivals a step for a file hotter than 0.5."),
     .max = 100},
    {ROW(cold_rate, NUMBER, "0.01", "poisson: arrivals a step for any other file."), .max = 100},
    {ROW(heat_chance, NUMBER, "0.3", "poisson: the chance that a request makes a cold file hot."),
     .max = 1},
    {ROW(cool_chance, NUMBER, "0", "poisson: the chance that a request makes a hot file cold."),
     .max = 1},
    {ROW(cool_after, COUNT, "10", "poisson: a file cools by 0.1 after this many idle steps."),
     .min = 1, .max = 1e9},

    {ROW(requests_per_step, COUNT, "200", "Other patterns: requests in each step."), .min = 1,
     .max = 1e8},
    {ROW(zipf_exponent, NUMBER, "0.9",
         "zipf: the file of rank r has weight 1 / r^exponent. series: the folder has."),
     .max = 10},

    {ROW(sitting, COUNT, "3", "series: the most files of one folder that are read in a row."),
     .min = 1, .max = 1e8},

    {ROW(read_bytes, SIZE, NULL, "A read takes no more than this much of its file."), .min = 1,
     .max = 1e15},
    {ROW(write_share, NUMBER, "0", "The part of the requests that overwrite their file."),
     .max = 1},
    {ROW(delete_share, NUMBER, "0", "The part that delete it, and write a new one in its place."),
     .max = 1},
    {ROW(shift_every, COUNT, NULL, "Deal out popularity afresh after this many steps.")},
    {ROW(scan_every, COUNT, NULL, "Start reading every file once, in order, this often.")},
    {ROW(scan_per_step, COUNT, "200", "Files that a scan reads in each step."), .min = 1,
     .max = 1e8},
    {ROW(grow_every, COUNT, NULL, "New files arrive on the last tier after this many steps.")},
    {ROW(grow_by, COUNT, "200", "How many arrive each time."), .min = 1, .max = 1e8},
    {0},
};
