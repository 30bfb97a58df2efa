#include "common/base/hurry.h"

static _Thread_local struct {
    unsigned depth;
    bool is_background;
    const atomic_bool *wanted;
    bool (*holds)(void *context);
    void *context;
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

void hurry_while(bool (*holds)(void *context), void *context)
{
    self.holds = holds;
    self.context = context;
}

bool is_in_a_hurry(void)
{
    return self.depth || (self.is_background && self.wanted && *self.wanted) ||
           (self.holds && self.holds(self.context));
}
