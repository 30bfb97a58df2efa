/* tierd serve: starts the daemon and its frontend, and answers signals until it is told to stop. */
#include <errno.h>
#include <event2/thread.h>
#include <getopt.h>
#include <inttypes.h>
#include <signal.h>
#include <stdlib.h>
#include <string.h>
#include <sys/resource.h>
#include <sys/stat.h>
#include <unistd.h>

#include "cli/commands.h"
#include "cli/notify.h"
#include "cli/reload.h"
#include "common/base/files.h"
#include "common/base/log.h"
#include "common/base/memory.h"
#include "common/base/thread.h"
#include "common/base/timer.h"
#include "frontend/frontend.h"

#define LONGEST_PULSE 10.0

static const char usage[] =
    "Usage: tierd serve [-c FILE] [OPTION]...\n"
    "Runs the daemon in the foreground. SIGTERM stops it; see also tierd reload.\n\n"
    "  -c, --config FILE   the config (default " DEFAULT_CONFIG ")\n"
    "      --check         only check the config and its paths; change nothing\n"
    "      --set KEY=VALUE change a key of the config, such as server.listen\n"
    "      --role ROLE     in a cluster: controller, frontend or tier\n"
    "      --tier NAME     the tier that this node holds\n"
    "      --take-over     replace the controller that the nodes know\n";

struct server {
    struct invocation invocation;
    struct settings *settings;
    struct event_base *base;
    struct daemon *daemon;
    struct frontend *frontend;
    struct event *started, *pulse;
    bool ready, failed;
    atomic_bool is_ending;
    struct error error;
};

/* A start that is to end may have had its store interrupted, which would fail calls that wait. */
static int mount_unless_ending(struct server *server)
{
    return server->is_ending ? 0 : frontend_mount(server->frontend, &server->error);
}

/* On its own thread, so that a signal can end a long scan. */
static void *start_daemon(void *argument)
{
    struct server *server = argument;
    struct error ignored;
    char host[256] = "";

    gethostname(host, sizeof(host) - 1); /* without it, the port alone is the name */

    char *name = xasprintf("%s%s", host, strrchr(server->frontend->address.text, ':'));

    server->failed =
        (frontend_claim_mount(server->frontend, server->invocation.path, &server->error) < 0 ||
         daemon_start(server->daemon, server->base, name, &server->error) < 0 ||
         mount_unless_ending(server) < 0) &&
        store_require_running(server->daemon->store, &ignored) == 0;
    free(name);
    event_active(server->started, EV_TIMEOUT, 0);
    return NULL;
}

static void warn_if_observing(const struct config *config)
{
    if (config->server.mode == MODE_OBSERVE)
        log_warning("OBSERVE MODE: tierd reports what it would move, and moves nothing");
}

/* systemd keeps a service's descriptors through a restart, and closes them at a stop. */
static void leash_mount(struct mount *mount)
{
    SCOPED int leash = mount ? notify_leash() : -1;

    mount_hold_leash(mount, leash);
}

static void on_started(evutil_socket_t unused_fd, short unused_what, void *context)
{
    struct server *server = context;
    const struct config *config = server->settings->config;

    (void)unused_fd, (void)unused_what;
    if (!server->daemon->ready || server->failed) {
        event_base_loopbreak(server->base);
        return;
    }

    char *url = frontend_url(server->frontend);

    warn_if_observing(config);
    if (!server->settings->tls && !host_is_loopback(server->frontend->address.text))
        log_warning("tokens cross the network in the clear; set tls_certificate and tls_key");
    enum part part = server->invocation.choice.part;

    log_info("serving %" PRIu64 " files at %s %s %s", daemon_file_count(server->daemon), url,
             part == PART_WHOLE ? "with the policy" : "in the role",
             part == PART_WHOLE ? config->policy.name : part_names[part]);
    server->ready = true;
    leash_mount(server->frontend->mount);
    notify("READY=1\nSTATUS=Serving");
    free(url);
}

static int take_new_config(struct server *server, struct error *error)
{
    if (!server->ready)
        return error_set(error, ERROR_BUSY, "tierd is still starting; try again once it serves");
    notify("RELOADING=1");

    struct settings *settings = settings_load(&server->invocation, error);

    if (!settings || frontend_reconfigure(server->frontend, settings, error) < 0) {
        char *state = xasprintf("READY=1\nSTATUS=Serving with the old config: %.*s",
                                (int)strcspn(error->message, "\r\n"), error->message);

        notify(state);
        free(state);
        settings_free(settings);
        return -1;
    }
    settings->previous = server->settings;
    server->settings = settings;
    log_set_level(settings->config->server.log_level);
    warn_if_observing(settings->config);
    notify("READY=1\nSTATUS=Serving");
    return 0;
}

static int reload(void *context, struct error *error)
{
    struct server *server = context;
    int result = take_new_config(server, error);

    if (result < 0)
        log_error("the config is not reloaded, and the old one stays: %s", error->message);
    else
        log_info("reloaded %s", server->invocation.path);
    return result;
}

static void on_signal(evutil_socket_t number, short unused_what, void *context)
{
    struct server *server = context;
    struct error logged;

    (void)unused_what;
    if (number == SIGHUP)
        reload(server, &logged);
    else
        event_base_loopbreak(server->base);
}

/* That this runs shows the controller's loop to be alive. It asks the same of the frontend's. */
static void on_pulse(evutil_socket_t unused_fd, short unused_what, void *context)
{
    struct server *server = context;
    double watchdog = notify_watchdog_interval();

    (void)unused_fd, (void)unused_what;
    if (!server->ready)
        notify("STATUS=Scanning the tiers\nEXTEND_TIMEOUT_USEC=60000000");
    if (http_is_alive(server->frontend->http) && watchdog > 0)
        notify("WATCHDOG=1");
    if (watchdog > 0 || !server->ready)
        timer_arm(server->pulse,
                  watchdog > 0 ? MIN_OF(watchdog / 4, LONGEST_PULSE) : LONGEST_PULSE);
}

static void run_loop(struct server *server)
{
    pthread_t starter;

    if (thread_start(&starter, "starter", start_daemon, server, &server->error) < 0) {
        server->failed = true;
        return;
    }

    struct error error;
    struct reload_listener *listener = reload_listen(server->base, reload, server, &error);

    if (!listener)
        log_warning("%s; only SIGHUP can reload the config", error.message);
    timer_arm(server->pulse, 0);
    if (event_base_dispatch(server->base) < 0)
        log_error("the controller's loop failed");
    reload_listener_free(listener);
    notify("STOPPING=1");
    server->is_ending = true;
    if (!server->daemon->ready)
        daemon_interrupt(server->daemon);
    pthread_join(starter, NULL);
}

static void raise_file_limit(const struct server_config *config)
{
    struct rlimit limit;

    if (getrlimit(RLIMIT_NOFILE, &limit) < 0)
        return;
    limit.rlim_cur = limit.rlim_max;
    if (setrlimit(RLIMIT_NOFILE, &limit) < 0 || limit.rlim_max < 2 * config->max_connections)
        log_warning("the limit on open files is below twice max_connections; raise it");
}

static int serve(struct server *server)
{
    static const int numbers[] = {SIGTERM, SIGINT, SIGHUP};
    struct event *signals[COUNT_OF(numbers)];

    log_set_level(server->settings->config->server.log_level);
    raise_file_limit(&server->settings->config->server);
    signal(SIGPIPE, SIG_IGN);
    signal(SIGXFSZ, SIG_IGN);
    server->base = must(evthread_use_pthreads() == 0 ? event_base_new() : NULL);
    server->started = must(evtimer_new(server->base, on_started, server));
    server->pulse = must(evtimer_new(server->base, on_pulse, server));
    server->daemon =
        daemon_open(server->settings->config, &server->invocation.choice, &server->error);
    for (size_t i = 0; i < COUNT_OF(numbers); i++) {
        signals[i] = must(evsignal_new(server->base, numbers[i], on_signal, server));
        if (evsignal_add(signals[i], NULL) < 0)
            log_warning("cannot handle signal %d", numbers[i]);
    }
    if (server->daemon)
        server->frontend = frontend_start(server->daemon, server->settings, &server->error);
    server->failed = !server->frontend;
    if (server->frontend)
        run_loop(server);
    if (server->daemon && server->daemon->cluster->fenced) {
        server->failed = true;
        server->error = server->daemon->cluster->fence;
    }

    struct mount *mount = server->frontend ? server->frontend->mount : NULL;

    frontend_stop(server->frontend);
    daemon_close(server->daemon);
    mount_free(mount);
    for (size_t i = 0; i < COUNT_OF(numbers); i++)
        event_free(signals[i]);
    event_free(server->started);
    event_free(server->pulse);
    event_base_free(server->base);
    if (server->failed) {
        log_error("%s", server->error.message);
        return server->error.code == ERROR_INVALID ? EXIT_USAGE : EXIT_FAILURE;
    }
    log_info("stopped");
    return EXIT_SUCCESS;
}

static bool take_option(struct invocation *invocation, int option)
{
    const char *equals = option == 's' ? strchr(optarg, '=') : NULL;

    if (option == 'c')
        invocation->path = optarg;
    else if (option == 't')
        invocation->choice.tier = optarg;
    else if (option == 'o')
        invocation->choice.take_over = true;
    else if (equals)
        buffer_printf(&invocation->overrides, "%.*s%c%s%c", (int)(equals - optarg), optarg, 0,
                      equals + 1, 0);
    else if (option != 'r')
        return false;
    for (enum part part = PART_CONTROLLER; option == 'r' && part <= PART_NODE; part++) {
        invocation->choice.part = part;
        if (strcmp(optarg, part_names[part]) == 0)
            return true;
    }
    return option != 'r';
}

/* Returns 1 if it has warned. It is no error, as the disk may only be unplugged for now. */
static unsigned warn_unless_folder(const char *tier, const char *path)
{
    struct stat status;
    int problem = stat(path, &status) < 0 ? errno : S_ISDIR(status.st_mode) ? 0 : ENOTDIR;

    if (problem == ENOENT)
        complain("[tier %s]: path %s does not exist; create it, mount its disk, or correct it",
                 tier, path);
    else if (problem)
        complain("[tier %s]: path %s cannot be used: %s", tier, path, strerror(problem));
    return problem != 0;
}

static void report_check(const struct config *config, const struct part_choice *choice)
{
    unsigned missing = 0;

    for (size_t i = 0; i < config->tier_count; i++) {
        const struct tier_config *tier = &config->tiers[i];
        bool is_here = choice->part == PART_WHOLE ||
                       (choice->part == PART_NODE && strcasecmp(choice->tier, tier->name) == 0);

        for (unsigned j = 0; is_here && tier->type == TIER_DIRECTORY && j < tier->paths.count; j++)
            missing += warn_unless_folder(tier->name, tier->paths.items[j]);
    }
    printf("The config is valid: %zu tiers, %zu rules, policy %s.\n", config->tier_count,
           config->rule_count, config->policy.name);
    if (missing)
        printf("But %u of its paths cannot be used now.\n", missing);
}

static int load_and_serve(struct server *server, bool check)
{
    server->settings = settings_load(&server->invocation, &server->error);
    if (!server->settings) {
        complain("%s", server->error.message);
        return EXIT_USAGE;
    }

    int status = check ? EXIT_SUCCESS : serve(server);

    if (check)
        report_check(server->settings->config, &server->invocation.choice);
    settings_free(server->settings);
    return status;
}

int serve_command(int argc, char **argv)
{
    static const struct option options[] = {
        {"config", required_argument, NULL, 'c'}, {"check", no_argument, NULL, 'k'},
        {"set", required_argument, NULL, 's'},    {"role", required_argument, NULL, 'r'},
        {"tier", required_argument, NULL, 't'},   {"take-over", no_argument, NULL, 'o'},
        {"help", no_argument, NULL, 'h'},         {0}};
    struct server server = {.invocation.path = DEFAULT_CONFIG};
    const struct part_choice *choice = &server.invocation.choice;
    bool check = false, understood = true;
    int option = 0;

    while (understood && (option = getopt_long(argc, argv, "c:h", options, NULL)) != -1) {
        check |= option == 'k';
        understood = option == 'k' || take_option(&server.invocation, option);
    }
    understood &= optind == argc && (!choice->tier || choice->part == PART_NODE) &&
                  (!choice->take_over || choice->part == PART_CONTROLLER);

    int status = understood ? load_and_serve(&server, check) : command_usage(usage, option == 'h');

    buffer_free(&server.invocation.overrides);
    return status;
}
