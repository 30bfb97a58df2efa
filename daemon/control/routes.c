/* Chooses the volume that a move goes to, and the copies that it drops. */
#include "common/base/memory.h"
#include "daemon/control/controller_state.h"

static bool reserve(struct controller *controller, const struct inode *file, unsigned tier,
                    struct space_request request, struct route *route)
{
    struct store *store = controller->store;

    request.path = controller->path.data;
    request.bytes =
        store->volumes[store->tiers[tier].first].is_bucket ? file->version.size : file->footprint;
    for (unsigned i = 0; i <= file->other_count; i++)
        request.avoid = volumes_with(request.avoid, inode_volume(file, i));

    struct volume *volume = space_reserve(store, tier, &request);

    if (volume) {
        route->to = volume->position;
        route->reserved = request.bytes;
        route->yielding = request.yielding;
    }
    return volume;
}

/* The same, but on another drive than the copies that stay, if the file wants several and can. */
static bool reserve_apart(struct controller *controller, const struct inode *file, unsigned tier,
                          struct volume_set staying, struct space_request request,
                          struct route *route)
{
    struct space_request apart = request;

    apart.avoid = volumes_union(request.avoid, volumes_on_same_drives(controller->store, staying));
    return (copies_wanted(store_config(controller->store), controller->path.data, file) > 1 &&
            reserve(controller, file, tier, apart, route)) ||
           reserve(controller, file, tier, request, route);
}

/* A volume on a node that has a copy already would add nothing. */
static struct volume_set without_gain(struct store *store, struct volume_set have, unsigned tier,
                                      struct volume_set avoid)
{
    unsigned count = copies_that_count(store, have);

    EACH_VOLUME_OF (volume, store, tier) {
        if (volume->storage->is_remote &&
            copies_that_count(store, volumes_with(have, volume->position)) == count)
            avoid = volumes_with(avoid, volume->position);
    }
    return avoid;
}

bool route_to_copy(struct controller *controller, const struct inode *file, unsigned tier,
                   struct volume_set avoid, enum yielding yielding, struct route *route)
{
    struct error ignored; /* with no copy online there is no route */
    int from = store_serving_volume(controller->store, file, &ignored);

    *route = (struct route){.from = (unsigned)from};
    avoid = without_gain(controller->store, inode_volumes(file), tier, avoid);
    return from >= 0 && migration_may_reach(controller, tier) &&
           reserve_apart(controller, file, tier, inode_volumes(file),
                         (struct space_request){.yielding = yielding, .avoid = avoid}, route);
}

bool route_to_shift(struct controller *controller, const struct inode *file,
                    struct volume_set avoid, struct route *route)
{
    *route = (struct route){.from = file->volume, .drops = volume_alone(file->volume)};
    return migration_may_reach(controller, file->tier) &&
           reserve_apart(controller, file, file->tier,
                         volumes_without(inode_volumes(file), file->volume),
                         (struct space_request){.yielding = YIELD_SPARES, .avoid = avoid}, route);
}

void route_abandon(struct controller *controller, const struct route *route)
{
    volume_release(&controller->store->volumes[route->to], route->reserved);
}

/* A spare that becomes the primary no longer gives way, so its room must not be promised to others.
 */
static bool claim_spare(struct controller *controller, const struct inode *file,
                        struct route *route)
{
    struct volume *volume = &controller->store->volumes[route->to];
    struct space_request request = {.bytes = file->footprint, .yielding = YIELD_SPARES};

    if (volume_config(volume)->watch ||
        tier_figures(controller->store, volume->tier).capacity == UNLIMITED)
        return true;
    route->reserved = request.bytes;
    return volume_reserve(volume, &request);
}

/* A file's copies, as a move to some tier sees them. */
struct parting {
    struct volume_set going;    /* they must, for the move to be made */
    struct volume_set staying;  /* the rest */
    struct volume_set unwanted; /* of those, the ones that go unless `copies` needs them */
    unsigned at_hand;           /* a staying one on the tier, or NO_VOLUME */
};

static struct parting part_copies(struct controller *controller, const struct inode *file,
                                  unsigned tier)
{
    struct parting parting = {.at_hand = NO_VOLUME};

    for (unsigned i = file->other_count + 1U; i-- > 0;) {
        const struct volume *volume = &controller->store->volumes[inode_volume(file, i)];

        if (volume->tier < tier || (volume->draining && i == 0)) {
            parting.going = volumes_with(parting.going, volume->position);
            continue;
        }
        parting.staying = volumes_with(parting.staying, volume->position);
        if (volume->tier == tier && volume_is_open(volume))
            parting.at_hand = volume->position;
        else if (!controller->view.terms[volume->tier].keeps_spares)
            parting.unwanted = volumes_with(parting.unwanted, volume->position);
    }
    return parting;
}

/*
 * If the drops would leave too few copies, this step drops nothing and makes one more, and the file
 * then takes its turn again.
 */
bool route_to_tier(struct controller *controller, const struct inode *file, unsigned tier,
                   enum yielding yielding, struct route *route)
{
    struct store *store = controller->store;
    struct parting parting = part_copies(controller, file, tier);
    unsigned wanted = copies_wanted(store_config(store), controller->path.data, file);
    struct volume_set have = inode_volumes(file);

    *route = (struct route){.from = file->volume, .to = parting.at_hand, .yielding = YIELD_SPARES};
    if (route->to == NO_VOLUME &&
        !reserve_apart(controller, file, tier, parting.staying,
                       (struct space_request){.yielding = yielding}, route))
        return false;

    unsigned most = MAX_OF(copies_within_reach(store, have),
                           copies_that_count(store, volumes_with(have, route->to)));

    if (copies_that_count(store, volumes_with(parting.staying, route->to)) >=
        MIN_OF(wanted, most)) {
        route->drops = volumes_union(parting.going, parting.unwanted);
        return parting.at_hand == NO_VOLUME || wanted > 1 || claim_spare(controller, file, route);
    }
    if (parting.at_hand == NO_VOLUME)
        return true;
    for (; tier < store->tier_count; tier++) {
        if (route_to_copy(controller, file, tier, NO_VOLUMES, YIELD_SPARES, route))
            return true;
    }
    return false;
}
