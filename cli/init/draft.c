/* Writes the text of a first config, with the comments that lead on from it. */
#include "cli/init/draft.h"

#include <stdlib.h>
#include <string.h>

struct writer {
    struct buffer *out;
    const char *unwritable; /* the first value that no line can hold */
};

const char *draft_tier_name(const struct draft *draft, enum medium medium)
{
    static const char *const names[MEDIA] = {"nvme", "ssd", "hdd", "network"};

    return names[medium == MEDIUM_NVME && !draft->folders[MEDIUM_SSD].count ? MEDIUM_SSD : medium];
}

unsigned draft_percent(const struct draft *draft, enum medium medium)
{
    bool has_slower = draft->bucket != NULL;

    for (enum medium slower = medium + 1; slower < MEDIA; slower++)
        has_slower |= draft->folders[slower].count > 0;
    if (!has_slower)
        return 0;
    return medium <= MEDIUM_SSD ? DRAFT_FLASH_PERCENT : DRAFT_DISK_PERCENT;
}

static void add_key(struct writer *writer, const char *key, const char *value)
{
    if (!value)
        return;

    bool is_plain = !strpbrk(value, "#;\"' \t\v\f") && !strstr(value, "\xc2\xa0");
    const char *quote = is_plain ? "" : strchr(value, '"') ? "'" : "\"";

    if (!writer->unwritable && (strpbrk(value, "\r\n") || (*quote && strchr(value, *quote))))
        writer->unwritable = value;
    buffer_printf(writer->out, "%s = %s%s%s\n", key, quote, value, quote);
}

static void add_disks(struct writer *writer, const struct draft *draft, enum medium medium)
{
    const struct path_list *folders = &draft->folders[medium];
    unsigned percent = draft_percent(draft, medium);

    buffer_printf(writer->out, "\n[tier %s]\n", draft_tier_name(draft, medium));
    for (unsigned i = 0; i < folders->count; i++)
        add_key(writer, "path", folders->items[i]);
    if (percent)
        buffer_printf(writer->out,
                      "# How full each disk may get before files go to a slower tier.\n"
                      "capacity = %u%%\n",
                      percent);
}

static void add_bucket(struct writer *writer, const struct draft *draft)
{
    buffer_add_text(writer->out, "\n[tier " DRAFT_BUCKET_TIER "]\ntype = s3\n");
    add_key(writer, "endpoint", draft->endpoint);
    add_key(writer, "region", draft->region);
    add_key(writer, "bucket", draft->bucket);
    add_key(writer, "prefix", draft->prefix);
    add_key(writer, "credentials_file", draft->credentials_file);
    buffer_add_text(writer->out, "# Give your provider's prices, and tierd weighs them.\n"
                                 "#price_gb_month = 0.023\n"
                                 "#price_egress_gb = 0.09\n");
}

static void add_examples(struct writer *writer, const struct draft *draft)
{
    buffer_add_text(writer->out, "\n# tierd learns where files belong. Rules bound it, like this:\n"
                                 "\n"
                                 "#[rule photos]\n"
                                 "#match = photos/**\n"
                                 "#copies = 2\n");
    if (draft->bucket)
        buffer_add_text(writer->out, "\n#[rule cold]\n"
                                     "#unread_for = 1y\n"
                                     "#keep_on = " DRAFT_BUCKET_TIER "\n");
}

int draft_format(const struct draft *draft, struct buffer *out, struct error *error)
{
    struct writer writer = {.out = out};

    buffer_add_text(out, "# Written by tierd init. \"man tierd.conf\" describes every key.\n"
                         "\n"
                         "[server]\n"
                         "# Holds the catalog, and is best on an SSD.\n");
    add_key(&writer, "state_dir", draft->state_dir);
    if (draft->mount)
        buffer_add_text(out, "# All files show here. Use this folder, and no longer the disks.\n");
    add_key(&writer, "mount", draft->mount);
    if (draft->mount)
        buffer_add_text(out, "# Programs wait this long for tierd to restart, and then go on.\n"
                             "mount_grace = 2min\n");
    if (draft->tokens_file)
        buffer_add_text(out, "# HTTP clients, tierctl among them, need a token from this file.\n");
    add_key(&writer, "tokens_file", draft->tokens_file);
    buffer_add_text(out, "# To see what would move before anything does:\n"
                         "#mode = observe\n"
                         "\n"
                         "# Tiers stand fastest first. Their files are adopted where they are.\n");
    for (enum medium medium = 0; medium < MEDIA; medium++) {
        if (draft->folders[medium].count)
            add_disks(&writer, draft, medium);
    }
    if (draft->bucket)
        add_bucket(&writer, draft);
    add_examples(&writer, draft);
    if (writer.unwritable)
        return error_set(error, ERROR_INVALID,
                         "a config cannot hold the name %s, which has a line break or both kinds "
                         "of quote; rename it",
                         writer.unwritable);
    return 0;
}

void draft_free(struct draft *draft)
{
    for (enum medium medium = 0; medium < MEDIA; medium++) {
        for (unsigned i = 0; i < draft->folders[medium].count; i++)
            free(draft->folders[medium].items[i]);
    }
    free(draft->state_dir);
    free(draft->mount);
    free(draft->tokens_file);
    free(draft->bucket);
    free(draft->prefix);
    free(draft->endpoint);
    free(draft->region);
    free(draft->credentials_file);
    *draft = (struct draft){0};
}
