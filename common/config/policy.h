/* The [policy] section. */
#pragma once

#include "common/config/option.h"

enum learning {
    LEARNING_ON,
    LEARNING_FROZEN,
    LEARNING_FROZEN_PRICE,
    LEARNING_FROZEN_DEMAND,
};

enum paper_inequality {
    PAPER_INEQUALITY_LESS,
    PAPER_INEQUALITY_GREATER,
};

struct policy_config {
    char *name;
    double interval;
    uint64_t interval_requests;
    double move_cost;
    double move_bandwidth; /* zero: no cap */
    struct hours move_hours;
    uint64_t copies;
    double copy_within, write_back_after;
    double price_waiting_second;
    enum learning learning;
    bool anticipate;

    enum paper_inequality paper_inequality;
    uint64_t admit_after;
    bool admit_always;
    uint64_t popularity_period, popularity_half_life;
    bool popularity_per_byte;
};

extern const struct option_row policy_options[];
