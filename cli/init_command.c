/* tierd init: groups folders into tiers, and writes a first config. It writes nothing else. */
#include <dirent.h>
#include <errno.h>
#include <fcntl.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#include "cli/arguments.h"
#include "cli/commands.h"
#include "cli/init/advice.h"
#include "common/base/files.h"
#include "common/base/log.h"
#include "common/base/memory.h"
#include "tiers/s3/address.h"
#include "tiers/tier.h"

#define SYSTEM_MOUNT "/srv/pool"
#define SYSTEM_STATE "/var/lib/tierd"

static const char usage[] =
    "Usage: tierd init [OPTION]... FOLDER...\n"
    "Writes a first config for these folders, one on each disk. It tells SSDs from\n"
    "hard disks, and makes a tier of each kind. No existing file is changed.\n\n"
    "  -c, --config FILE      the file to make (default tierd.conf); - prints it\n"
    "      --ssd FOLDER       a folder to take as an SSD, whatever the kernel says\n"
    "      --hdd FOLDER       likewise as a hard disk\n"
    "      --mount FOLDER     where all files show (default " SYSTEM_MOUNT " for root,\n"
    "                         otherwise pool beside the config)\n"
    "      --no-mount         serve only HTTP and WebDAV\n"
    "      --state-dir FOLDER holds the catalog (default " SYSTEM_STATE " for root,\n"
    "                         otherwise state beside the config)\n"
    "      --tokens FILE      have HTTP clients show a token from this file\n"
    "      --bucket NAME[/PREFIX]  add an S3 bucket as the slowest tier\n"
    "      --endpoint URL     the bucket's service\n"
    "      --region NAME      its region, if the service has them\n"
    "      --credentials FILE its keys (default s3.credentials beside the config)\n";

enum {
    SSD = 256,
    HDD,
    MOUNT,
    NO_MOUNT,
    STATE,
    TOKENS,
    BUCKET,
    ENDPOINT,
    REGION,
    KEYS
};

static const struct option options[] = {
    {"config", required_argument, NULL, 'c'},
    {"ssd", required_argument, NULL, SSD},
    {"hdd", required_argument, NULL, HDD},
    {"mount", required_argument, NULL, MOUNT},
    {"no-mount", no_argument, NULL, NO_MOUNT},
    {"state-dir", required_argument, NULL, STATE},
    {"tokens", required_argument, NULL, TOKENS},
    {"bucket", required_argument, NULL, BUCKET},
    {"endpoint", required_argument, NULL, ENDPOINT},
    {"region", required_argument, NULL, REGION},
    {"credentials", required_argument, NULL, KEYS},
    {"help", no_argument, NULL, 'h'},
    {0},
};

struct request {
    struct draft draft;
    const char *config;
    bool no_mount, wants_help;
};

/* Absolute and without symlinks, as far as it exists. NULL if the working folder is gone. */
static char *resolve(const char *path, struct error *error)
{
    char *resolved = realpath(*path ? path : "/", NULL);

    if (resolved || strcmp(path, ".") == 0) {
        if (!resolved)
            error_errno(error, "the working folder cannot be found");
        return resolved;
    }

    char *parent = strchr(path, '/') ? path_parent(path) : xstrdup(".");
    char *above = resolve(parent, error);

    if (above && *path_name(path))
        resolved = xasprintf("%s/%s", strcmp(above, "/") == 0 ? "" : above, path_name(path));
    else if (above)
        resolved = xstrdup(above);
    free(above);
    free(parent);
    return resolved;
}

static int set_text(char **field, char *value)
{
    free(*field);
    *field = value;
    return value ? 0 : -1;
}

static int judge_folder(const char *folder, enum medium *medium, struct error *error)
{
    struct stat status;

    if (stat(folder, &status) < 0)
        return error_set(error, ERROR_INVALID, "%s; name a folder that exists", strerror(errno));
    if (!S_ISDIR(status.st_mode))
        return error_set(error, ERROR_INVALID,
                         "it is no folder; mount a disk, and name its folder");
    if (strcmp(folder, "/") == 0)
        return error_set(error, ERROR_INVALID, "tierd would move the system's own files");
    if (*medium != MEDIA || medium_find(folder, medium, error) == 0)
        return 0;
    if (error->code == ERROR_REFUSED)
        return -1;
    return error_set(error, ERROR_INVALID, "%s; say what it is with --ssd or --hdd",
                     error->message);
}

/* `medium` is MEDIA where the user has not said. */
static int add_folder(struct draft *draft, const char *typed, enum medium medium,
                      struct error *error)
{
    char *folder = resolve(typed, error);
    int result = folder ? judge_folder(folder, &medium, error) : -1;

    if (result == 0 && draft->folders[medium].count == MOST_LISTED_PATHS)
        result = error_set(error, ERROR_INVALID, "a tier has at most %d disks", MOST_LISTED_PATHS);
    if (result < 0) {
        free(folder);
        return error_wrap(error, "%s", typed);
    }
    draft->folders[medium].items[draft->folders[medium].count++] = folder;
    return 0;
}

static int set_bucket(struct draft *draft, const char *place)
{
    if (strncmp(place, "s3://", strlen("s3://")) == 0)
        place += strlen("s3://");

    const char *slash = strchrnul(place, '/');

    set_text(&draft->prefix, *slash && slash[1] ? xstrdup(slash + 1) : NULL);
    return set_text(&draft->bucket, xstrndup(place, (size_t)(slash - place)));
}

static int take(void *context, int letter, const char *value, struct error *error)
{
    struct request *request = context;
    struct draft *draft = &request->draft;

    if (letter == NO_MOUNT || letter == 'h') {
        *(letter == 'h' ? &request->wants_help : &request->no_mount) = true;
        return 0;
    }
    if (!*value)
        return error_set(error, ERROR_INVALID, "an argument is empty");
    switch (letter) {
    case PLAIN_ARGUMENT:
        return add_folder(draft, value, MEDIA, error);
    case SSD:
        return add_folder(draft, value, MEDIUM_SSD, error);
    case HDD:
        return add_folder(draft, value, MEDIUM_HDD, error);
    case MOUNT:
        return set_text(&draft->mount, resolve(value, error));
    case STATE:
        return set_text(&draft->state_dir, resolve(value, error));
    case TOKENS:
        return set_text(&draft->tokens_file, resolve(value, error));
    case KEYS:
        return set_text(&draft->credentials_file, resolve(value, error));
    case BUCKET:
        return set_bucket(draft, value);
    case ENDPOINT:
        return set_text(&draft->endpoint, xstrdup(value));
    case REGION:
        return set_text(&draft->region, xstrdup(value));
    default:
        request->config = value;
        return 0;
    }
}

/* Sets a path that the user has left open: `for_root` if there is one, or else beside the config.
 */
static int default_to(char **field, const char *for_root, const char *config, const char *name,
                      struct error *error)
{
    if (*field)
        return 0;

    char *beside = xasprintf("%.*s%s", (int)(path_name(config) - config), config, name);
    int result = set_text(field, resolve(for_root && geteuid() == 0 ? for_root : beside, error));

    free(beside);
    return result;
}

static int complete(struct request *request, struct error *error)
{
    struct draft *draft = &request->draft;
    unsigned tiers = draft->bucket != NULL;
    const char *name = NULL;

    for (enum medium medium = 0; medium < MEDIA; medium++) {
        tiers += draft->folders[medium].count > 0;
        name = draft->folders[medium].count ? draft_tier_name(draft, medium) : name;
    }
    if (!name)
        return error_set(
            error, ERROR_INVALID,
            "name a folder on each disk, as in: tierd init /mnt/ssd/data /mnt/hdd/data");
    if (tiers < 2)
        return error_set(
            error, ERROR_INVALID,
            "every folder is on the same kind of disk (%s), and tierd needs two tiers; add a "
            "faster or slower disk, or a --bucket. "
            "Virtual and USB disks often pass for hard disks, so name each with --ssd or --hdd",
            name);
    if (draft->bucket ? !draft->endpoint
                      : draft->endpoint || draft->region || draft->credentials_file)
        return error_set(error, ERROR_INVALID, "a bucket needs both --bucket and --endpoint");
    if (request->no_mount && draft->mount)
        return error_set(error, ERROR_INVALID, "give --mount or --no-mount, not both");
    if (draft->bucket &&
        default_to(&draft->credentials_file, NULL, request->config, "s3.credentials", error) < 0)
        return -1;
    if (!request->no_mount &&
        default_to(&draft->mount, SYSTEM_MOUNT, request->config, "pool", error) < 0)
        return -1;
    return default_to(&draft->state_dir, SYSTEM_STATE, request->config, "state", error);
}

static int check_mount(const char *mount, struct error *error)
{
    DIR *folder = opendir(mount);
    const struct dirent *entry = NULL;

    if (!folder)
        return errno == ENOENT ? 0 : error_errno(error, "%s cannot be the mount", mount);
    while ((entry = readdir(folder)) && path_is_dots(entry->d_name))
        continue;

    bool is_empty = !entry;

    closedir(folder);
    if (!is_empty)
        return error_set(error, ERROR_INVALID,
                         "%s is not empty, and the mount would hide its files; name another "
                         "folder with --mount",
                         mount);
    return 0;
}

/* The daemon's own check sees only places that exist, and these need not yet. */
static int check_outside(const struct draft *draft, const char *path, const char *option,
                         struct error *error)
{
    for (enum medium medium = 0; path && medium < MEDIA; medium++) {
        for (unsigned i = 0; i < draft->folders[medium].count; i++) {
            if (path_within(path, draft->folders[medium].items[i]))
                return error_set(error, ERROR_INVALID,
                                 "%s would lie among the files that tierd moves; name a place "
                                 "outside %s with %s",
                                 path, draft->folders[medium].items[i], option);
        }
    }
    return 0;
}

static int check_places(const struct request *request, struct error *error)
{
    const struct draft *draft = &request->draft;
    char *config =
        strcmp(request->config, "-") == 0 ? xstrdup("-") : resolve(request->config, error);
    int result = config ? check_outside(draft, config, "--config", error) : -1;

    free(config);
    if (result < 0 || check_outside(draft, draft->state_dir, "--state-dir", error) < 0 ||
        check_outside(draft, draft->mount, "--mount", error) < 0 ||
        check_outside(draft, draft->tokens_file, "--tokens", error) < 0 ||
        check_outside(draft, draft->credentials_file, "--credentials", error) < 0)
        return -1;
    if (draft->mount && path_within(draft->state_dir, draft->mount))
        return error_set(error, ERROR_INVALID, "the mount would hide %s; name another --state-dir",
                         draft->state_dir);
    return draft->mount ? check_mount(draft->mount, error) : 0;
}

/* Reads the text as the daemon will. */
static int check_text(const struct buffer *text, struct error *error)
{
    struct config *config = config_new();
    struct s3_address address = {0};
    int result = -1;

    if (config_read_text(config, "the new config", text->data, text->length, error) == 0 &&
        config_check(config, error) == 0) {
        const struct tier_config *last = &config->tiers[config->tier_count - 1];

        if (last->type != TIER_S3 || s3_address_init(&address, last, error) == 0)
            result = tiers_check_apart(config->tiers, config->tier_count, config->server.state_dir,
                                       config->server.mount, error);
    }
    s3_address_free(&address);
    config_free(config);
    return result;
}

static int create_file(const char *path, const struct buffer *text, struct error *error)
{
    SCOPED int fd = open(path, O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC, 0644);

    if (fd < 0 && errno == EEXIST)
        return error_set(error, ERROR_EXISTS,
                         "%s exists, and stays as it is; name a new file with --config", path);
    if (fd < 0)
        return error_errno(error, "cannot make %s", path);
    if (write_at(fd, text->data, text->length, 0) == 0 && fsync(fd) == 0)
        return 0;
    error_errno(error, "cannot write %s", path);
    unlink(path);
    return -1;
}

static int run(struct request *request, struct buffer *text, struct error *error)
{
    if (complete(request, error) < 0 || check_places(request, error) < 0 ||
        draft_format(&request->draft, text, error) < 0 || check_text(text, error) < 0)
        return EXIT_USAGE;
    if (strcmp(request->config, "-") == 0) {
        advice_describe(stderr, &request->draft);
        fputs(text->data, stdout);
        return EXIT_SUCCESS;
    }
    if (create_file(request->config, text, error) < 0)
        return EXIT_FAILURE;
    advice_describe(stdout, &request->draft);
    advice_next_steps(stdout, &request->draft, request->config, program_invocation_name);
    return EXIT_SUCCESS;
}

int init_command(int argc, char **argv)
{
    struct request request = {.config = "tierd.conf"};
    struct buffer text = {0};
    struct error error = {0};
    int status = EXIT_USAGE;

    if (argc == 1)
        return command_usage(usage, false);
    if (arguments_read(argc, argv, "c:h", options, take, &request, &error) == 0)
        status = request.wants_help ? command_usage(usage, true) : run(&request, &text, &error);
    if (status != EXIT_SUCCESS)
        complain("%s", error.message);
    buffer_free(&text);
    draft_free(&request.draft);
    return status;
}
