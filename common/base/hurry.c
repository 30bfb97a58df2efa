#include "common/base/hurry.h"

static _Thread_local struct {
    unsigned depth;
    bool is_background;
    const atomic_bool *wanted;
} self;

bool hurry_begin(bool condition)
{
    self.depth += condition;
    return condition;
}

void hurry_end(const bool *begun)
{
    self.depth -= *begun;
}

void hurry_for_others(void)
{
    self.is_background = true;
}

void hurry_watch(const atomic_bool *wanted)
{
    self.wanted = wanted;
}

bool is_in_a_hurry(void)
{
    return self.depth || (self.is_background && self.wanted && *self.wanted);
}
