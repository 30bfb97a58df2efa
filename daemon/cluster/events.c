/* Events for other consumers: JSON, keyed by path so that each file's events stay in order. */
#include <jansson.h>
#include <stdlib.h>
#include <string.h>

#include "common/base/clock.h"
#include "common/base/escape.h"
#include "common/base/memory.h"
#include "daemon/cluster/cluster.h"

static const char *event_name(const struct inode *before, const struct inode *after)
{
    if (!after || !before)
        return after ? "created" : "deleted";
    if (after->damaged && !before->damaged)
        return "damaged";
    if (inode_same(before, after))
        return NULL;

    bool same_bytes =
        checksum_known(before->checksum) && checksum_known(after->checksum)
            ? checksum_equal(before->checksum, after->checksum)
            : before->version.size == after->version.size && before->mtime == after->mtime;

    if (same_bytes && before->volume != after->volume)
        return before->tier != after->tier ? "moved" : NULL;
    return "written";
}

void events_publish(struct cluster *cluster, const char *path, const struct inode *before,
                    const struct inode *after)
{
    const struct tier_config *tiers = cluster->config->tiers;
    const struct inode *file = after ? after : before;
    const char *name = event_name(before, after);
    struct buffer readable = {0}, encoded = {0};

    if (!name || !file)
        return;
    escape_to_utf8(&readable, path);
    escape_url(&encoded, path, true);

    struct checksum_text checksum = checksum_text(file->checksum);
    json_t *event = must(json_pack(
        "{si ss sf ss ss sI ss ss? ss?}", "version", 1, "event", name, "time", clock_wall(), "path",
        readable.data, "encoded_path", encoded.data, "size", (json_int_t)file->version.size, "tier",
        tiers[file->tier].name, "from", before && after ? tiers[before->tier].name : NULL,
        "checksum", checksum_known(file->checksum) ? checksum.text : NULL));
    char *text = must(json_dumps(event, JSON_COMPACT));

    kafka_send(cluster->kafka, cluster->config->cluster.events_topic, encoded.data,
               &(struct buffer){.data = text, .length = strlen(text)});
    free(text);
    json_decref(event);
    buffer_free(&readable);
    buffer_free(&encoded);
}
