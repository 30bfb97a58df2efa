#include "common/config/server.h"

#define ROW(...) OPTION(server_config, __VA_ARGS__)

static const char *const modes[] = {"active", "observe", NULL};
static const char *const levels[] = {"error", "warning", "info", "debug", NULL};

const struct option_row server_options[] = {
    {ROW(listen, TEXT, "127.0.0.1:7070",
         "Address and port. Anything but loopback needs tokens_file.")},
    {ROW(public_url, TEXT, NULL,
         "How clients reach the server, if through a proxy. By default file URLs use the "
         "request's Host.")},
    {ROW(state_dir, PATH, "/var/lib/tierd", "Holds the catalog. Keep it outside every tier.")},
    {ROW(mount, PATH, NULL, "An empty folder, where the whole tree is mounted as a file system.")},
    {ROW(mount_grace, DURATION, "0",
         "How long calls on the mount wait for tierd to start again. After that they fail."),
     .max = 86400},
    {ROW(passthrough, BOOL, "yes",
         "Let the kernel read and write the mount's files on the fastest tier by itself.")},
    {ROW(eager_passthrough, BOOL, "no",
         "Do so even for a file that has another copy, or could outgrow its disk. While it is "
         "open, it can then use no other disk.")},
    {ROW(mode, CHOICE, "active",
         "With observe, tierd learns and reports what it would move, but changes no file."),
     .choices = modes},
    {ROW(log_level, CHOICE, "info", "With debug, every move is logged."), .choices = levels},
    {ROW(alert_url, TEXT, NULL,
         "Gets a POST of the list of problems, as JSON, whenever that changes.")},
    {ROW(url_lifetime, DURATION, "15min", "How long a file URL works."), .min = 1,
     .max = 7 * 86400},
    {ROW(tokens_file, PATH, NULL, "Lines of \"read\", \"write\" or \"admin\", then a token.")},
    {ROW(tls_certificate, PATH, NULL, "A PEM certificate chain. Turns on HTTPS.")},
    {ROW(tls_key, PATH, NULL, "The certificate's PEM key.")},
    {ROW(threads, COUNT, "1", "How many threads take requests; 0 for one on each core."),
     .max = 256},
    {ROW(memory_cache, SIZE, "128MiB",
         "Memory for copies of files that are read again within seconds; 0 for none."),
     .max = 1e15},
    {ROW(max_connections, COUNT, "2048", "Open connections in all."), .min = 4, .max = 1e6},
    {ROW(max_connections_per_client, COUNT, NULL, "Open connections from one address."), .min = 1,
     .max = 1e6},
    {ROW(max_upload, SIZE, "5TiB", "The largest file that a PUT may bring."), .min = 1,
     .max = 9e18},
    {ROW(idle_timeout, DURATION, "30s", "A connection is closed after this long without progress."),
     .min = 1, .max = 86400},
    {ROW(scrub_interval, DURATION, "30d",
         "How often every file on a directory tier is read and checked; 0 for never.")},
    {ROW(scrub_bandwidth, RATE, "20MB/s", "How fast the scrub reads."), .min = 1, .max = 1e15},
    {ROW(trace_file, PATH, NULL, "Record requests here, as a trace for tierd sim.")},
    {ROW(timing_file, PATH, NULL,
         "Record each transfer's tier and seconds here, for tierd calibrate. trace_size bounds it "
         "too.")},
    {ROW(trace_size, SIZE, "100MB", "The most that the trace and its predecessor hold together."),
     .min = 1 << 16, .max = 1e15},
    {0},
};
