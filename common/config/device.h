/* The [link], [controller], [fault] and [jobs] sections, for the simulator's fluid model. */
#pragma once

#include "common/config/option.h"

#define MAX_PASSAGES 256
#define MAX_FAULTS 256
#define MAX_JOB_FILES 1000

/* A link or a controller. */
struct passage_config {
    char *name;
    double bandwidth, latency;
    bool duplex;
};

struct fault_config {
    char *name;
    char *component;
    double duration, speed;
    double at, every;

    double mtbf, shape, age; /* zero: no mtbf */
    double activation_energy, reference_temperature;
    char *humidity_table, *pressure_table, *vibration_table;
};

struct jobs_config {
    char *file;
    uint64_t nodes; /* zero: as many as the jobs want */
    double node_bandwidth, read_nodes, write_nodes;
    uint64_t read_files, write_files;
    double overhead;
};

extern const struct option_row link_options[];
extern const struct option_row controller_options[];
extern const struct option_row fault_options[];
extern const struct option_row jobs_options[];
