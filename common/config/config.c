#include "common/config/config.h"

#include <libgen.h>
#include <stdlib.h>
#include <string.h>
#include <strings.h>
#include <sys/stat.h>

#include "common/base/buffer.h"
#include "common/base/log.h"
#include "common/base/memory.h"
#include "common/base/names.h"
#include "common/config/sections.h"
#include "common/text/ini.h"
#include "common/text/suggest.h"
#include "common/text/units.h"

#define LONGEST_NAME 40
#define NAME_CHARACTERS "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789_-"
#define AT(field) offsetof(struct config, field)
#define NAMED(array, limit, count)                                                        \
    .offset = AT(array), .size = sizeof(((struct config *)0)->array[0]), .most = (limit), \
    .count_offset = AT(count)

/* For [kafka], whose keys are librdkafka's to judge. */
static const struct option_row no_options[] = {{0}};

const struct section_kind section_kinds[] = {
    {"server", server_options, .offset = AT(server)},
    {"policy", policy_options, .offset = AT(policy)},
    {"tier", tier_options, NAMED(tiers, MAX_TIERS, tier_count)},
    {"rule", rule_options, NAMED(rules, MAX_RULES, rule_count)},
    {"cluster", cluster_options, .offset = AT(cluster)},
    {"kafka", no_options, .offset = AT(kafka)},
    {"simulation", sim_options, .offset = AT(simulation), .simulator_only = true},
    {"workload", workload_options, .offset = AT(workload), .simulator_only = true},
    {"jobs", jobs_options, .offset = AT(jobs), .simulator_only = true},
    {"link", link_options, NAMED(links, MAX_PASSAGES, link_count), .simulator_only = true},
    {"controller", controller_options, NAMED(controllers, MAX_PASSAGES, controller_count),
     .simulator_only = true},
    {"fault", fault_options, NAMED(faults, MAX_FAULTS, fault_count), .simulator_only = true},
    {0},
};

struct section {
    const struct section_kind *kind;
    void *settings;
};

struct reading {
    struct config *config;
    const char *folder;
    struct section section;
    struct names *seen; /* the named sections and the keys that this file has set */
};

static size_t *count_of(struct config *config, const struct section_kind *kind)
{
    return (size_t *)((char *)config + kind->count_offset);
}

static void *settings_at(struct config *config, const struct section_kind *kind, size_t position)
{
    return (char *)config + kind->offset + position * kind->size;
}

struct config *config_new(void)
{
    struct config *config = xcalloc(1, sizeof(*config));

    for (const struct section_kind *kind = section_kinds; kind->name; kind++) {
        if (!kind->most)
            options_set_defaults(kind->options, settings_at(config, kind, 0));
    }
    return config;
}

void config_free(struct config *config)
{
    for (const struct section_kind *kind = section_kinds; config && kind->name; kind++) {
        for (size_t i = 0; i < (kind->most ? *count_of(config, kind) : 1); i++) {
            options_free(kind->options, settings_at(config, kind, i));
            if (kind->most)
                free(*(char **)settings_at(config, kind, i));
        }
    }
    if (config)
        buffer_free(&config->kafka);
    free(config);
}

static const struct section_kind *find_kind(const char *name, struct error *error)
{
    struct suggestion suggestion = {.typed = name};
    struct buffer list = {0};

    for (const struct section_kind *kind = section_kinds; kind->name; kind++) {
        if (strcasecmp(kind->name, name) == 0)
            return kind;
        suggestion_offer(&suggestion, kind->name);
    }
    for (const struct section_kind *kind = section_kinds; kind->name; kind++)
        buffer_printf(&list, " [%s%s]", kind->name, kind->most ? " NAME" : "");
    if (suggestion.best)
        error_set(error, ERROR_INVALID, "unknown section \"%s\"; did you mean \"%s\"?", name,
                  suggestion.best);
    else
        error_set(error, ERROR_INVALID, "unknown section \"%s\"; there are%s", name, list.data);
    buffer_free(&list);
    return NULL;
}

static void *add_named(struct config *config, const struct section_kind *kind, const char *name,
                       struct error *error)
{
    size_t length = strlen(name);

    if (!length || length > LONGEST_NAME || strspn(name, NAME_CHARACTERS) != length) {
        error_set(error, ERROR_INVALID,
                  "write [%s NAME], with a name of 1 to %d letters, digits, - and _", kind->name,
                  LONGEST_NAME);
        return NULL;
    }
    if (*count_of(config, kind) == kind->most) {
        error_set(error, ERROR_INVALID, "there can be at most %zu [%s] sections", kind->most,
                  kind->name);
        return NULL;
    }
    void *settings = settings_at(config, kind, (*count_of(config, kind))++);
    *(char **)settings = xstrdup(name);
    options_set_defaults(kind->options, settings);
    return settings;
}

static void *find_settings(struct config *config, const struct section_kind *kind, const char *name,
                           bool create, struct error *error)
{
    if (!kind->most) {
        if (!*name)
            return settings_at(config, kind, 0);
        error_set(error, ERROR_INVALID, "[%s] takes no name; remove \"%s\"", kind->name, name);
        return NULL;
    }
    for (size_t i = 0; i < *count_of(config, kind); i++) {
        if (strcasecmp(*(char **)settings_at(config, kind, i), name) == 0)
            return settings_at(config, kind, i);
    }
    if (create)
        return add_named(config, kind, name, error);
    error_set(error, ERROR_INVALID, "there is no [%s %s]; write %s.NAME.KEY with one that exists",
              kind->name, name, kind->name);
    return NULL;
}

/* `title` is "policy", "tier ssd" or "tier.ssd". */
static int find_section(struct config *config, const char *title, bool create,
                        struct section *section, struct error *error)
{
    size_t length = strcspn(title, " \t.");
    char *kind = xstrndup(title, length);
    const char *name = title + length + strspn(title + length, " \t.");

    section->kind = find_kind(kind, error);
    free(kind);
    if (!section->kind)
        return -1;
    section->settings = find_settings(config, section->kind, name, create, error);
    return section->settings ? 0 : -1;
}

static const struct option_row *find_key(const struct section_kind *kind, const char *key,
                                         struct error *error)
{
    const struct option_row *row = options_find(kind->options, key, error);
    struct error ignored;

    for (const struct section_kind *other = section_kinds; !row && other->name; other++) {
        if (options_find(other->options, key, &ignored)) {
            error_set(error, ERROR_INVALID, "\"%s\" belongs under [%s%s], not [%s]", key,
                      other->name, other->most ? " NAME" : "", kind->name);
            break;
        }
    }
    return row;
}

/* For a file's age, or a setting whose default is in days, months are as likely as minutes. */
static void warn_of_minutes(const struct option_row *row, bool in_rule, const char *value)
{
    bool is_long = in_rule || (row->fallback && strpbrk(row->fallback, "dwy"));
    int digits = (int)strspn(value, "0123456789.,");

    if (row->type == OPTION_DURATION && is_long && units_could_mean_months(value))
        log_warning("%s = %s means minutes; write %.*smo for months, or %.*smin to be clear",
                    row->key, value, digits, value, digits, value);
}

static bool first_time(struct reading *reading, const char *key)
{
    char *mark = xasprintf("%p %s", reading->section.settings, key);
    bool added;

    names_add(reading->seen, mark, &added);
    free(mark);
    return added;
}

static int visit(void *context, const char *title, const char *key, const char *value,
                 struct error *error)
{
    struct reading *reading = context;
    struct section *section = &reading->section;

    if (!key) {
        if (find_section(reading->config, title, true, section, error) < 0)
            return -1;
        if (section->kind->most && !first_time(reading, ""))
            return error_set(error, ERROR_INVALID, "[%s] stands twice; rename one", title);
        return 0;
    }
    if (!section->settings)
        return error_set(error, ERROR_INVALID, "\"%s\" stands before any [section]", key);

    if (section->kind->options == no_options) {
        buffer_add(section->settings, key, strlen(key) + 1);
        buffer_add(section->settings, value, strlen(value) + 1);
        return 0;
    }

    const struct option_row *row = find_key(section->kind, key, error);

    if (!row)
        return -1;
    if (row->type != OPTION_PATHS && !first_time(reading, row->key))
        return error_set(error, ERROR_INVALID, "%s is set twice in [%s]; remove one", key, title);
    if (option_parse(row, section->settings, value, reading->folder, error) < 0)
        return error_wrap(error, "%s", row->key);
    warn_of_minutes(row, section->kind->options == rule_options, value);
    return 0;
}

static int read_and_close(struct config *config, struct text_reader *reader, const char *name,
                          const char *folder, struct error *error)
{
    struct reading reading = {config, folder, .seen = names_new()};
    int result = ini_read(reader, name, visit, &reading, error);

    names_free(reading.seen);
    text_reader_close(reader);
    return result;
}

static int read_file(struct config *config, struct text_reader *reader, const char *path,
                     struct error *error)
{
    struct stat status;
    bool in_folder = stat(path, &status) == 0 && S_ISREG(status.st_mode);
    char *copy = xstrdup(path);
    char *folder = in_folder ? realpath(dirname(copy), NULL) : NULL;
    int result = read_and_close(config, reader, path, folder, error);

    free(folder);
    free(copy);
    return result;
}

int config_read(struct config *config, const char *path, struct error *error)
{
    struct text_reader *reader = text_reader_open(path, error);

    if (!reader) {
        error->code = ERROR_INVALID;
        return -1;
    }
    return read_file(config, reader, path, error);
}

int config_read_copy(struct config *config, const char *path, const char *text, size_t length,
                     struct error *error)
{
    return read_file(config, text_reader_from_memory(text, length), path, error);
}

int config_read_text(struct config *config, const char *name, const char *text, size_t length,
                     struct error *error)
{
    return read_and_close(config, text_reader_from_memory(text, length), name, NULL, error);
}

const struct option_row *config_locate(struct config *config, const char *key, void **settings,
                                       struct error *error)
{
    const char *dot = strrchr(key, '.');
    struct section section = {0};

    if (!dot) {
        error_set(error, ERROR_INVALID,
                  "\"%s\" names no section; write it as policy.move_cost or tier.ssd.capacity",
                  key);
        return NULL;
    }

    char *title = xstrndup(key, (size_t)(dot - key));
    int found = find_section(config, title, false, &section, error);
    const struct option_row *row = found < 0 ? NULL : find_key(section.kind, dot + 1, error);

    free(title);
    if (!row)
        error_prefix(error, "%s", key);
    *settings = section.settings;
    return row;
}

int config_set(struct config *config, const char *key, const char *value, struct error *error)
{
    void *settings;
    const struct option_row *row = config_locate(config, key, &settings, error);

    if (!row)
        return -1;
    if (option_parse(row, settings, value, NULL, error) < 0)
        return error_wrap(error, "%s", key);
    warn_of_minutes(row, strncasecmp(key, "rule", strlen("rule")) == 0, value);
    return 0;
}

int config_tier_of_volume(const struct config *config, unsigned volume)
{
    for (size_t tier = 0; tier < config->tier_count; tier++) {
        if (volume < tier_volume_count(&config->tiers[tier]))
            return (int)tier;
        volume -= tier_volume_count(&config->tiers[tier]);
    }
    return -1;
}

int config_find_tier(const struct config *config, const char *name, struct error *error)
{
    struct buffer list = {0};

    for (size_t i = 0; i < config->tier_count; i++) {
        if (strcasecmp(config->tiers[i].name, name) == 0)
            return (int)i;
    }
    for (size_t i = 0; i < config->tier_count; i++)
        buffer_printf(&list, "%s%s", i ? ", " : "", config->tiers[i].name);
    error_set(error, ERROR_INVALID, "there is no tier \"%s\"; the tiers are %s", name,
              buffer_text(&list));
    buffer_free(&list);
    return -1;
}
