/* The [simulation] and [workload] sections, which only the simulator reads. */
#pragma once

#include "common/config/option.h"

#define MAX_SEEDS 1000
#define MAX_MOVERS 256

enum device_model {
    DEVICE_ADDITIVE,
    DEVICE_FLUID,
    DEVICE_TIMED,
    DEVICE_AUTO, /* settled before any run */
};

enum move_timing {
    MOVES_AFTER_REQUEST,
    MOVES_AFTER_ROUND,
};

enum time_unit {
    TIME_UNIT_AUTO,
    TIME_UNIT_SECONDS,
    TIME_UNIT_MILLIS,
    TIME_UNIT_MICROS,
    TIME_UNIT_NANOS,
    TIME_UNIT_DAYS,
};

enum date_order {
    DATES_AUTO,
    DATES_DAY_FIRST,
    DATES_MONTH_FIRST,
};

struct sim_config {
    uint64_t seed, seeds, samples;
    enum move_timing moves_after;
    bool closed_loop;
    double initial_age, utc_offset;
    char *contents;

    enum device_model device_model;
    char *clients_via, *environment;
    uint64_t movers;
    double metrics_interval;

    char *trace_time, *trace_op, *trace_path, *trace_size;
    enum time_unit trace_time_unit;
    enum date_order trace_dates;
    bool trace_sort, trace_queries;
};

enum workload_pattern {
    PATTERN_POISSON,
    PATTERN_UNIFORM,
    PATTERN_ZIPF,
    PATTERN_SEQUENTIAL,
    PATTERN_SERIES,
};

enum workload_start {
    START_BY_POLICY,
    START_ON_LAST_TIER,
};

struct workload_config {
    enum workload_pattern pattern;
    uint64_t steps;
    double step;
    bool random_arrivals;

    uint64_t files, folder_files, min_size, max_size, mean_size;
    double min_temperature, max_temperature;
    enum workload_start start;

    double hot_rate, cold_rate, heat_chance, cool_chance;
    uint64_t cool_after;

    uint64_t requests_per_step;
    double zipf_exponent;
    uint64_t sitting, read_bytes;

    double write_share, delete_share;
    uint64_t shift_every, scan_every, scan_per_step, grow_every, grow_by;
};

extern const char *const device_model_names[];
extern const struct option_row sim_options[];
extern const struct option_row workload_options[];
