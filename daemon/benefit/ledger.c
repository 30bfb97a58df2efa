/* The days' accounts: adding them up, and keeping them over a restart. */
#include "daemon/benefit/ledger.h"

#include <assert.h>

#include "common/base/memory.h"

#define DAY_SECONDS 86400
#define FORMAT 1

const char *const shadow_names[SHADOW_KINDS] = {"same", "lru", "double"};

static int64_t day_of(double time)
{
    return (int64_t)MAX_OF(time, 0.0) / DAY_SECONDS;
}

struct account *ledger_today(struct ledger *ledger, double now)
{
    struct ledger_day *day = &ledger->days[day_of(now) % LEDGER_DAYS];

    if (!day->opened || day_of((double)day->opened) != day_of(now))
        *day = (struct ledger_day){.opened = MAX_OF((int64_t)now, 1)};
    return &day->account;
}

void ledger_each_day(const struct ledger *ledger, double now, day_visitor *visit, void *context)
{
    for (int64_t number = MAX_OF(day_of(now) - LEDGER_DAYS + 1, 0); number <= day_of(now);
         number++) {
        const struct ledger_day *day = &ledger->days[number % LEDGER_DAYS];

        if (day->opened && day_of((double)day->opened) == number)
            visit(context, day->opened, &day->account);
    }
}

static void add_day(void *context, int64_t opened, const struct account *account)
{
    struct benefit_view *view = context;
    struct account *sum = &view->total;

    view->since = MIN_OF(view->since, opened);
    sum->reads += account->reads;
    for (size_t tier = 0; tier < MAX_TIERS; tier++)
        sum->tier_reads[tier] += account->tier_reads[tier];
    sum->waited_seconds += account->waited_seconds;
    sum->slowest_seconds += account->slowest_seconds;
    sum->moves += account->moves;
    sum->moved_bytes += account->moved_bytes;
    sum->move_seconds += account->move_seconds;
    sum->sampled_reads += account->sampled_reads;
    sum->sampled_slowest_seconds += account->sampled_slowest_seconds;
    for (size_t kind = 0; kind < SHADOW_KINDS; kind++) {
        sum->shadows[kind].fast_reads += account->shadows[kind].fast_reads;
        sum->shadows[kind].moved_bytes += account->shadows[kind].moved_bytes;
        sum->shadows[kind].waited_seconds += account->shadows[kind].waited_seconds;
    }
}

void ledger_sum(const struct ledger *ledger, double now, struct benefit_view *view)
{
    view->since = (int64_t)now;
    view->total = (struct account){0};
    ledger_each_day(ledger, now, add_day, view);
}

struct estimate account_estimate(const struct account *account, enum shadow_kind kind)
{
    const struct shadow_account *shadow = &account->shadows[kind];
    double scale = account->sampled_slowest_seconds > 0
                       ? account->slowest_seconds / account->sampled_slowest_seconds
                       : 1;

    assert(account->sampled_reads);
    return (struct estimate){(double)shadow->fast_reads / (double)account->sampled_reads,
                             shadow->waited_seconds * scale,
                             MIN_OF((double)shadow->moved_bytes * scale, 0x1p62)};
}

void ledger_save(const struct ledger *ledger, const struct config *config, struct buffer *out)
{
    buffer_add_u32(out, FORMAT);
    buffer_add_u32(out, (uint32_t)config->tier_count);
    for (size_t tier = 0; tier < config->tier_count; tier++)
        buffer_add_string(out, config->tiers[tier].name);
    for (const struct ledger_day *day = ledger->days; day < ledger->days + LEDGER_DAYS; day++) {
        const struct account *account = &day->account;

        if (!day->opened)
            continue;
        buffer_add_u64(out, (uint64_t)day->opened);
        buffer_add_u64(out, account->reads);
        for (size_t tier = 0; tier < config->tier_count; tier++)
            buffer_add_u64(out, account->tier_reads[tier]);
        buffer_add_f64(out, account->waited_seconds);
        buffer_add_f64(out, account->slowest_seconds);
        buffer_add_u64(out, account->moves);
        buffer_add_u64(out, account->moved_bytes);
        buffer_add_f64(out, account->move_seconds);
        buffer_add_u64(out, account->sampled_reads);
        buffer_add_f64(out, account->sampled_slowest_seconds);
        for (size_t kind = 0; kind < SHADOW_KINDS; kind++) {
            buffer_add_u64(out, account->shadows[kind].fast_reads);
            buffer_add_u64(out, account->shadows[kind].moved_bytes);
            buffer_add_f64(out, account->shadows[kind].waited_seconds);
        }
    }
}

static double take_seconds(struct cursor *in)
{
    double seconds = cursor_f64(in);

    in->overrun |= !(seconds >= 0 && seconds < 1e18);
    return seconds;
}

/* `tiers` has the present position of each saved tier, or -1. */
static void load_day(struct ledger *ledger, struct cursor *in, const int *tiers, size_t tier_count)
{
    uint64_t opened = cursor_u64(in);

    in->overrun |= opened > UINT64_C(1) << 48;
    if (in->overrun)
        return;

    struct account *account = ledger_today(ledger, (double)opened);

    account->reads = cursor_u64(in);
    for (size_t i = 0; i < tier_count; i++) {
        uint64_t reads = cursor_u64(in);

        if (tiers[i] >= 0)
            account->tier_reads[tiers[i]] = reads;
    }
    account->waited_seconds = take_seconds(in);
    account->slowest_seconds = take_seconds(in);
    account->moves = cursor_u64(in);
    account->moved_bytes = cursor_u64(in);
    account->move_seconds = take_seconds(in);
    account->sampled_reads = cursor_u64(in);
    account->sampled_slowest_seconds = take_seconds(in);
    for (size_t kind = 0; kind < SHADOW_KINDS; kind++) {
        account->shadows[kind].fast_reads = cursor_u64(in);
        account->shadows[kind].moved_bytes = cursor_u64(in);
        account->shadows[kind].waited_seconds = take_seconds(in);
    }
}

bool ledger_load(struct ledger *ledger, const struct config *config, const struct buffer *saved)
{
    struct cursor in = cursor_over(saved);
    uint32_t format = cursor_u32(&in), tier_count = cursor_u32(&in);
    int tiers[MAX_TIERS];
    struct error ignored;

    in.overrun |= format != FORMAT || tier_count > MAX_TIERS;
    for (size_t i = 0; !in.overrun && i < tier_count; i++)
        tiers[i] = config_find_tier(config, cursor_string(&in), &ignored);
    while (in.left && !in.overrun)
        load_day(ledger, &in, tiers, tier_count);
    if (in.overrun)
        *ledger = (struct ledger){0};
    return !in.overrun;
}
