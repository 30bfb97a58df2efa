/* The main of tierctl: its tables of options and commands, from which parsing and help come. */
#include <curl/curl.h>
#include <limits.h>
#include <stdlib.h>
#include <string.h>

#include "cli/commands.h"
#include "cli/ctl/command.h"
#include "common/base/log.h"
#include "common/base/memory.h"
#include "common/text/suggest.h"
#include "common/text/text_reader.h"

#define DEFAULT_URL "http://127.0.0.1:7070"
#define TAKES(flag) (1U << FLAG_##flag)
#define COMMON_FLAGS (TAKES(RECURSIVE) - 1)
#define TRANSFER_FLAGS (TAKES(RECURSIVE) | TAKES(JOBS) | TAKES(SKIP_UNCHANGED))
#define MANY INT_MAX

static const struct flag_row {
    const char *name, *letter, *value, *help;
} flags[FLAG_COUNT] = {
    [FLAG_URL] = {"--url", NULL, "URL", "the daemon; or TIERD_URL, or " DEFAULT_URL},
    [FLAG_TOKEN_FILE] = {"--token-file", NULL, "FILE", "read the token here, not from TIERD_TOKEN"},
    [FLAG_CACERT] = {"--cacert", NULL, "FILE", "certificates to trust; or TIERD_CACERT"},
    [FLAG_JSON] = {"--json", NULL, NULL, "print JSON"},
    [FLAG_QUIET] = {"--quiet", "-q", NULL, "print no progress and no report"},
    [FLAG_HELP] = {"--help", "-h", NULL, "describe tierctl, or the command"},
    [FLAG_VERSION] = {"--version", NULL, NULL, "print the version"},
    [FLAG_RECURSIVE] = {"--recursive", "-r", NULL, "take a folder and all that is below it"},
    [FLAG_JOBS] = {"--jobs", "-j", "N", "files at a time (16 small ones, or 4 large)"},
    [FLAG_SKIP_UNCHANGED] = {"--skip-unchanged", NULL, NULL,
                             "leave out files that are there already"},
    [FLAG_CHECK] = {"--check", NULL, NULL, "print only problems, and exit 1 if there is any"},
    [FLAG_COSTS] = {"--costs", NULL, NULL, "show what each move would cost and save"},
    [FLAG_FOLLOW] = {"--follow", "-f", NULL, "keep printing moves as they end"},
    [FLAG_NO_WAIT] = {"--no-wait", NULL, NULL, "start it, and return at once"},
    [FLAG_CANCEL] = {"--cancel", NULL, NULL, "stop draining, and let it take files again"},
    [FLAG_FOR] = {"--for", NULL, "DURATION", "how long the files stay (default 1h)"},
    [FLAG_CLIENTS] = {"--clients", NULL, "N", "requests at a time (1, or 256 with --speed)"},
    [FLAG_SPEED] = {"--speed", NULL, "FACTOR", "keep to the trace's times; 2 is twice as fast"},
    [FLAG_CREATE] = {"--create", NULL, NULL, "first make the missing files that it reads"},
    [FLAG_PREFIX] = {"--prefix", NULL, "FOLDER", "put the trace's files in this folder"},
    [FLAG_NUMBERED] = {"--numbered", NULL, NULL, "name them d0/f0, d0/f1 and so on"},
    [FLAG_OVERWRITE] = {"--overwrite", NULL, NULL, "let it replace and delete files that exist"},
    [FLAG_OUT] = {"--out", NULL, "FILE", "write each request's tier and seconds, as CSV"},
};

static const struct command {
    const char *name, *arguments;
    int fewest, most;
    unsigned flags;
    command_function *run;
    const char *help;
} commands[] = {
    {"status", "", 0, 0, TAKES(CHECK), ctl_status, "show the tiers, their fill and their health"},
    {"ls", "[PATH]", 0, 1, TAKES(RECURSIVE), ctl_ls, "list files with their tiers"},
    {"stat", "PATH", 1, 1, 0, ctl_stat, "show a file's size, tier and checksum"},
    {"put", "LOCAL... [PATH]", 1, MANY, TRANSFER_FLAGS, ctl_put,
     "store files; - is standard input"},
    {"get", "PATH [LOCAL]", 1, 2, TRANSFER_FLAGS, ctl_get, "fetch files; - is standard output"},
    {"rm", "PATH...", 1, MANY, TAKES(RECURSIVE), ctl_rm, "delete files"},
    {"explain", "PATH", 1, 1, TAKES(COSTS), ctl_explain, "say why a file is where it is"},
    {"moves", "", 0, 0, TAKES(FOLLOW), ctl_moves, "show the latest moves"},
    {"agents", "", 0, 0, 0, ctl_agents, "show what the policy has learned"},
    {"mv-tier", "PATH TIER", 2, 2, TAKES(NO_WAIT), ctl_mv_tier, "move a file to a tier now"},
    {"pin", "PATH [TIER]", 1, 2, 0, ctl_pin, "keep a file or folder on a tier, or the fastest"},
    {"unpin", "PATH", 1, 1, 0, ctl_unpin, "end a pin or a prefetch"},
    {"pins", "", 0, 0, 0, ctl_pins, "list pins and prefetches"},
    {"prefetch", "PATH [TIER]", 1, 2, TAKES(FOR), ctl_prefetch, "bring a folder up for a while"},
    {"pause", "", 0, 0, 0, ctl_pause, "stop all moves but mv-tier"},
    {"resume", "", 0, 0, 0, ctl_resume, "let moves go on"},
    {"drain", "TIER|DISK", 1, 1, TAKES(NO_WAIT) | TAKES(CANCEL), ctl_drain,
     "empty a tier, or one of its disks"},
    {"replace", "DISK", 1, 1, TAKES(NO_WAIT), ctl_replace,
     "accept a new disk at the path of a dead one"},
    {"rebalance", "[TIER]", 0, 1, TAKES(NO_WAIT), ctl_rebalance,
     "even out how full a tier's disks are"},
    {"rescan", "[TIER|DISK]", 0, 1, TAKES(NO_WAIT), ctl_rescan,
     "take in changes made on the tiers"},
    {"scrub", "[TIER|DISK]", 0, 1, TAKES(NO_WAIT), ctl_scrub,
     "check every file against its checksum"},
    {"dismiss", "", 0, 0, 0, ctl_dismiss, "take missing files off the list of problems"},
    {"backup", "FILE", 1, 1, 0, ctl_backup, "save a copy of the catalog"},
    {"replay", "TRACE...", 1, MANY,
     TAKES(CLIENTS) | TAKES(SPEED) | TAKES(CREATE) | TAKES(PREFIX) | TAKES(NUMBERED) |
         TAKES(OVERWRITE) | TAKES(OUT),
     ctl_replay, "send a trace's requests, and time them"},
};

static void print_flags(FILE *out, const char *heading, unsigned which)
{
    if (which)
        fprintf(out, "\n%s:\n", heading);
    for (size_t i = 0; i < FLAG_COUNT; i++) {
        const struct flag_row *flag = &flags[i];

        if (which & (1U << i))
            fprintf(out, "  %2s%c %s %-*s %s\n", flag->letter ?: "", flag->letter ? ',' : ' ',
                    flag->name, 19 - (int)strlen(flag->name), flag->value ?: "", flag->help);
    }
}

static void print_help(FILE *out, const struct command *command)
{
    if (command) {
        fprintf(out, "Usage: tierctl %s [OPTION]... %s\n%c%s.\n", command->name, command->arguments,
                command->help[0] - 'a' + 'A', command->help + 1);
        print_flags(out, "Options", command->flags);
        print_flags(out, "Options of every command", COMMON_FLAGS);
        return;
    }
    fputs("Usage: tierctl [OPTION]... COMMAND [ARGUMENT]...\n"
          "Stores and fetches tierd's files, and looks after the daemon.\n\nCommands:\n",
          out);
    for (size_t i = 0; i < COUNT_OF(commands); i++)
        fprintf(out, "  %-9s %-15s %s\n", commands[i].name, commands[i].arguments,
                commands[i].help);
    print_flags(out, "Options", COMMON_FLAGS);
    fputs("\nRun \"tierctl COMMAND --help\" for a command's options.\n", out);
}

static int unknown(const char *kind, const struct suggestion *suggestion, struct error *error)
{
    if (suggestion->best)
        return error_set(error, ERROR_INVALID, "unknown %s \"%s\"; did you mean \"%s\"?", kind,
                         suggestion->typed, suggestion->best);
    return error_set(error, ERROR_INVALID, "unknown %s \"%s\"; \"tierctl --help\" lists them", kind,
                     suggestion->typed);
}

/* Returns how many words the option took, or -1. */
static int parse_flag(char **words, struct invocation *invocation, struct error *error)
{
    char *value = strchr(words[0], '=');
    struct suggestion suggestion = {.typed = words[0]};

    if (value)
        *value++ = '\0';
    for (size_t i = 0; i < FLAG_COUNT; i++) {
        const struct flag_row *flag = &flags[i];

        suggestion_offer(&suggestion, flag->name);
        if (strcmp(words[0], flag->name) != 0 && strcmp(words[0], flag->letter ?: "") != 0)
            continue;
        if (!flag->value && value)
            return error_set(error, ERROR_INVALID, "%s takes no value", flag->name);
        invocation->flags[i] = flag->value ? value ?: words[1] : "";
        if (!invocation->flags[i])
            return error_set(error, ERROR_INVALID, "%s needs a %s", flag->name, flag->value);
        return flag->value && !value ? 2 : 1;
    }
    return unknown("option", &suggestion, error);
}

/* Options may stand anywhere before "--". The other words are gathered at the front. */
static int parse(char **words, struct invocation *invocation, struct error *error)
{
    bool options_ended = false;

    invocation->arguments = words;
    for (int taken; *words; words += taken) {
        taken = 1;
        if (options_ended || words[0][0] != '-' || !words[0][1])
            invocation->arguments[invocation->count++] = *words;
        else if (strcmp(*words, "--") == 0)
            options_ended = true;
        else if ((taken = parse_flag(words, invocation, error)) < 0)
            return -1;
    }
    invocation->arguments[invocation->count] = NULL;
    return 0;
}

static const char *shift(struct invocation *invocation)
{
    invocation->count--;
    return *invocation->arguments++;
}

static const struct command *find_command(const char *name, struct error *error)
{
    struct suggestion suggestion = {.typed = name};

    for (size_t i = 0; i < COUNT_OF(commands); i++) {
        if (strcmp(name, commands[i].name) == 0)
            return &commands[i];
        suggestion_offer(&suggestion, commands[i].name);
    }
    unknown("command", &suggestion, error);
    return NULL;
}

static int check_usage(const struct command *command, const struct invocation *invocation,
                       struct error *error)
{
    for (size_t i = 0; i < FLAG_COUNT; i++) {
        if (invocation->flags[i] && !((command->flags | COMMON_FLAGS) & (1U << i)))
            return error_set(error, ERROR_INVALID, "%s does not take %s; see tierctl %s --help",
                             command->name, flags[i].name, command->name);
    }
    if (invocation->count < command->fewest || invocation->count > command->most)
        return error_set(error, ERROR_INVALID, "usage: tierctl %s %s", command->name,
                         command->arguments);
    return 0;
}

/* The file's first token: alone on its line, or after its role, as in the daemon's tokens_file. */
static char *read_token(const char *path, struct error *error)
{
    struct text_reader *reader = text_reader_open(path, error);
    char *line, *token = NULL;
    int got = reader ? 1 : -1;

    while (got > 0 && !token && (got = text_reader_next(reader, &line, error)) > 0) {
        char *rest = NULL;
        const char *first = strtok_r(line, " \t", &rest), *second = strtok_r(NULL, " \t", &rest);

        if (first && *first != '#')
            token = xstrdup(second && *second != '#' ? second : first);
    }
    if (reader)
        text_reader_close(reader);
    if (got == 0)
        error_set(error, ERROR_INVALID, "%s holds no token", path);
    if (!token)
        error->code = ERROR_INVALID;
    return token;
}

static const char *environment(const char *name)
{
    const char *value = getenv(name);

    return value && *value ? value : NULL;
}

static int connect_and_run(const struct command *command, struct invocation *invocation,
                           struct error *error)
{
    const char *token_file = invocation->flags[FLAG_TOKEN_FILE];
    char *token = token_file ? read_token(token_file, error) : NULL;

    if (token_file && !token)
        return -1;
    if (invocation->flags[FLAG_QUIET])
        progress_hide();
    invocation->connection = (struct client_options){
        .url = invocation->flags[FLAG_URL] ?: environment("TIERD_URL") ?: DEFAULT_URL,
        .token = token ?: environment("TIERD_TOKEN"),
        .ca_file = invocation->flags[FLAG_CACERT] ?: environment("TIERD_CACERT"),
    };
    invocation->client = client_new(&invocation->connection, error);

    int result = invocation->client ? command->run(invocation, error) : -1;

    client_free(invocation->client);
    free(token);
    return result;
}

static int dispatch(char **words, struct error *error)
{
    struct invocation invocation = {0};
    const struct command *command = NULL;

    if (parse(words, &invocation, error) < 0)
        return -1;
    if (invocation.count && strcmp(invocation.arguments[0], "help") == 0)
        invocation.flags[FLAG_HELP] = shift(&invocation);
    if (invocation.count && !(command = find_command(shift(&invocation), error)))
        return -1;
    if (invocation.flags[FLAG_VERSION]) {
        puts("tierctl " PACKAGE_VERSION);
        return 0;
    }
    if (invocation.flags[FLAG_HELP]) {
        print_help(stdout, command);
        return 0;
    }
    if (!command) {
        print_help(stderr, NULL);
        return error_set(error, ERROR_INVALID, "%s", "");
    }
    if (check_usage(command, &invocation, error) < 0)
        return -1;
    return connect_and_run(command, &invocation, error);
}

int main(int argc, char **argv)
{
    struct error error = {0};

    if (argc < 1 || curl_global_init(CURL_GLOBAL_DEFAULT) != CURLE_OK) {
        complain("libcurl failed to start");
        return EXIT_FAILURE;
    }

    int result = dispatch(argv + 1, &error);

    curl_global_cleanup();
    progress_clear();
    if ((fflush(stdout) != 0 || ferror(stdout)) && result == 0)
        result = error_set(&error, ERROR_IO, "cannot write to standard output");
    if (result == 0)
        return EXIT_SUCCESS;
    if (*error.message)
        complain("%s", error.message);
    return error.code == ERROR_INVALID ? EXIT_USAGE : EXIT_FAILURE;
}
