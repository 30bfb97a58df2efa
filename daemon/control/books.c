/* Counts what reads, writes and moves cost in time and money, and feeds the shadow runs. */
#include "agent/core/tariff.h"
#include "common/base/clock.h"
#include "daemon/control/controller_state.h"

static double price(const struct controller *controller, unsigned tier, uint64_t bytes)
{
    return request_price(&controller->view.terms[tier], bytes);
}

static void count_wait(struct controller *controller, const struct message *access, uint64_t bytes)
{
    controller->tally.waited_seconds += price(controller, access->tier, bytes);
    controller->tally.would_wait_seconds +=
        price(controller, placement_tier(controller->placement, access->file), bytes);
}

void books_read(struct controller *controller, const struct message *access, double now)
{
    struct account *account = ledger_today(&controller->books.ledger, now);
    uint64_t bytes =
        (uint64_t)(access->amount * (double)placement_size(controller->placement, access->file));
    unsigned tier = access->tier;

    count_wait(controller, access, bytes);
    controller->tally.money[tier] +=
        tariff_read(&store_config(controller->store)->tiers[tier], (double)bytes);
    controller->books.reads[tier]++;
    account->reads++;
    account->tier_reads[tier]++;
    account->waited_seconds += price(controller, tier, bytes);
    account->slowest_seconds += price(controller, controller->store->tier_count - 1, bytes);
    shadows_read(controller->books.shadows, access->file, access->amount, now, account);
}

void books_write(struct controller *controller, const struct message *access, double now)
{
    count_wait(controller, access, placement_size(controller->placement, access->file));
    controller->tally.money[access->tier] +=
        tariff_store(&store_config(controller->store)->tiers[access->tier]);
    shadows_write(controller->books.shadows, access->file, now,
                  ledger_today(&controller->books.ledger, now));
}

static void count_kind(struct tally *tally, const struct migration *migration, unsigned from,
                       unsigned to)
{
    const struct order *order = &migration->order;
    bool relocates = to < from || volumes_have(order->drops, order->file.volume);

    if (migration->cause == CAUSE_WRITE_BACK) {
        tally->write_backs++;
    } else if (migration->cause == CAUSE_COPIES || !relocates) {
        tally->replicas++;
    } else {
        tally->transfers[from][to] += from != to;
        tally->fills += migration->kind == MOVE_KIND_FILL;
        tally->prefetches += migration->kind == MOVE_KIND_PREFETCH;
        tally->drops += migration->is_free && !order->copied;
    }
}

void books_move(struct controller *controller, const struct migration *migration)
{
    const struct tier_config *tiers = store_config(controller->store)->tiers;
    const struct order *order = &migration->order;
    unsigned from = store_volume_tier(controller->store, order->from),
             to = store_volume_tier(controller->store, order->to);
    struct tally *tally = &controller->tally;
    uint64_t copied = order->copied;

    tally->done++;
    tally->moved_bytes += copied;
    count_kind(tally, migration, from, to);
    if (migration->is_free && !copied) { /* it has only looked at the copy */
        tally->money[to] += tariff_read(&tiers[to], 0);
        return;
    }

    struct account *account = ledger_today(&controller->books.ledger, clock_wall());
    /* A fill's read has been counted as the client's. */
    bool shares_read =
        migration->kind == MOVE_KIND_FILL && controller->view.terms[from].feeds_fills;

    tally->money[from] += shares_read ? 0 : tariff_read(&tiers[from], (double)copied);
    tally->money[to] += tariff_store(&tiers[to]);
    account->moves++;
    account->moved_bytes += copied;
    account->move_seconds +=
        (shares_read ? 0 : price(controller, from, copied)) + price(controller, to, copied);
}

void books_observe(struct controller *controller, const struct move *move)
{
    struct tally *tally = &controller->tally;
    struct inode file;

    if (!intake_look_up(controller, move->file, &file))
        return;

    uint64_t size = file.version.size;

    tally->would_move++;
    tally->would_move_bytes += size;
    tally->would_move_seconds +=
        price(controller, move->from, size) + price(controller, move->to, size);
    migration_remember(controller, (struct move_record){.state = MOVE_OBSERVED,
                                                        .path = controller->path.data,
                                                        .cause = claims_cause(controller, &file),
                                                        .from = move->from,
                                                        .to = move->to,
                                                        .from_volume = NO_VOLUME,
                                                        .to_volume = NO_VOLUME,
                                                        .size = size});
}

void books_open_shadows(struct controller *controller)
{
    shadows_free(controller->books.shadows);
    controller->books.shadows =
        shadows_new(store_config(controller->store), controller->placement, controller->view.terms,
                    index_limit(controller->store->index));
    review_all(controller);
}

/* What a round's shadow moves cost is booked only once there has been an access. */
void books_round(struct controller *controller, double now)
{
    struct account unbooked = {0};

    if (!shadows_cover(controller->books.shadows, index_limit(controller->store->index)))
        books_open_shadows(controller);
    shadows_round(controller->books.shadows, now,
                  controller->tally.accesses ? ledger_today(&controller->books.ledger, now)
                                             : &unbooked);
}
