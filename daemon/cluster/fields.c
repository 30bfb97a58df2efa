/* The daemon's types as fields of calls and messages. */
#include <stdio.h>

#include "daemon/cluster/cluster.h"
#include "daemon/volumes/store_state.h"
#include "tiers/remote/wire.h"

void fields_add_file(struct buffer *out, const struct inode *file)
{
    wire_add_stored(out, &(struct stored){file->version, file->mtime, .checksum = file->checksum});
    buffer_add_u32(out, file->volume);
    buffer_add_u32(out, file->damaged);
    buffer_add_u32(out, file->other_count);
    for (unsigned i = 0; i < file->other_count; i++)
        buffer_add_u32(out, file->others[i]);
}

static uint8_t take_volume(struct cursor *in, const struct config *config)
{
    uint32_t volume = cursor_u32(in);

    in->overrun |= config_tier_of_volume(config, volume) < 0;
    return in->overrun ? 0 : (uint8_t)volume;
}

struct inode fields_take_file(struct cursor *in, const struct config *config)
{
    struct stored stored = wire_take_stored(in);
    struct inode file = {stored.version,
                         stored.mtime,
                         .checksum = stored.checksum,
                         .footprint = stored.version.size,
                         .mode = S_IFREG,
                         .links = 1};

    file.volume = take_volume(in, config);
    file.tier = (uint8_t)config_tier_of_volume(config, file.volume);
    file.damaged = cursor_u32(in);

    uint32_t others = cursor_u32(in);

    in->overrun |= others >= MAX_COPIES;
    while (!in->overrun && file.other_count < others)
        file.others[file.other_count++] = take_volume(in, config);
    return file;
}

/* A frontend is told that spares take no room, since the controller drops them for a write. */
void fields_add_volumes(struct buffer *out, struct store *store)
{
    buffer_add_u32(out, store->position_count);
    for (unsigned volume = 0; volume < store->position_count; volume++) {
        struct figures figures = volume_figures(&store->volumes[volume]);
        struct overview view;

        store_view_volume(store, volume, &view);
        buffer_add_string(out, view.name);
        buffer_add_string(out, view.trouble);
        buffer_add_u32(out, view.online);
        buffer_add_u32(out, view.draining);
        buffer_add_u64(out, figures.capacity);
        buffer_add_u64(out,
                       figures.used + figures.copy_bytes - figures.spare_bytes + figures.reserved);
        buffer_add_u64(out, figures.total);
        buffer_add_u64(out, figures.available +
                                (figures.available == SIZE_UNKNOWN ? 0 : figures.spare_bytes));
    }
}

int fields_take_volumes(struct cursor *in, struct store *store, struct error *error)
{
    bool same = cursor_u32(in) == store->position_count;

    EACH_VOLUME (volume, store) {
        same = same && strcmp(cursor_string(in), volume->name) == 0;
        if (!same)
            return error_set(
                error, ERROR_OFFLINE,
                "the controller has other tiers than this frontend; give both one config");
        mutex_lock(&store->tiers[volume->tier].mutex);
        snprintf(volume->trouble, sizeof(volume->trouble), "%s", cursor_string(in));
        volume->online = cursor_u32(in);
        volume->draining = cursor_u32(in);
        volume->figures.capacity = cursor_u64(in);
        volume->figures.used = cursor_u64(in);
        volume->figures.total = cursor_u64(in);
        volume->figures.available = cursor_u64(in);
        mutex_unlock(&store->tiers[volume->tier].mutex);
    }
    return wire_check(in, error);
}
