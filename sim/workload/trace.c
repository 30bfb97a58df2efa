/* Tells CSV from a log, collects the rows of all files in order of time, and says what it did. */
#include "sim/workload/trace.h"

#include <inttypes.h>
#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "common/base/escape.h"
#include "common/base/memory.h"
#include "common/text/units.h"
#include "sim/workload/log_reader.h"
#include "sim/workload/trace_csv.h"
#include "sim/workload/trace_sizes.h"

#define MAX_LINES_BEFORE_START 1000
#define LINES_PER_PROGRESS 65536
/* Earlier times, before 1973, count from the start of the trace. */
#define FIRST_DATE (100000000 * MICROS_PER_SECOND)

enum format {
    FORMAT_UNKNOWN,
    FORMAT_CSV,
    FORMAT_LOG,
};

/* The hosts or buckets that the rows of all files have named. */
struct hosts {
    char *first; /* with its slash */
    bool are_several;
};

/* A request whose date could have the day or the month first. */
struct open_date {
    size_t request;
    int64_t if_month_first;
};

struct reading {
    struct workload *workload;
    struct hosts *hosts;
    const struct sim_config *config;
    struct text_reader *reader;
    const char *name;
    enum format format;
    struct trace_csv csv;
    struct log_reader log;
    uint64_t counts[ROW_STATUSES], first_malformed;
    struct error header_problem; /* of the line most like a header, should no better one follow */
    struct open_date *open_dates;
    size_t open_count, open_capacity;
    uint64_t first_open_line;
};

static const struct column_style *time_style(const struct reading *reading)
{
    return reading->format == FORMAT_CSV ? &reading->csv.time_style
                                         : &reading->log.state.time_style;
}

static int add_request(struct reading *reading, int64_t time, enum op op, uint32_t file,
                       uint64_t size, struct error *error)
{
    int64_t shift = time_style(reading)->if_month_first;

    if (shift) {
        if (!reading->open_count)
            reading->first_open_line = text_reader_line(reading->reader);
        reading->open_dates = xgrow(reading->open_dates, &reading->open_capacity,
                                    reading->open_count + 1, sizeof *reading->open_dates);
        reading->open_dates[reading->open_count++] =
            (struct open_date){reading->workload->count, shift};
    }
    return workload_add(reading->workload, time, op, file, size, error);
}

static int take_row(struct reading *reading, const struct trace_row *row, struct error *error)
{
    struct workload *workload = reading->workload;
    struct hosts *hosts = reading->hosts;
    uint32_t file = workload_file(workload, row->path);

    if (workload->count == 0) {
        workload->has_zone = row->time.has_zone;
        workload->utc_offset = row->time.utc_offset;
    }
    if (row->host_length && !hosts->first)
        hosts->first = xstrndup(row->path, row->host_length);
    if (row->host_length && strncmp(hosts->first, row->path, row->host_length) != 0)
        hosts->are_several = true;
    if (add_request(reading, row->time.micros, row->op, file, row->size, error) < 0)
        return -1;
    return row->is_part
               ? add_request(reading, row->time.micros, OP_WHOLE_SIZE, file, row->file_size, error)
               : 0;
}

/* True if the line is a CSV's header or its first row. Only the latter is then to be read. */
static bool starts_csv(struct reading *reading, const char *line, uint64_t number, bool *is_row)
{
    struct error problem;
    enum csv_start start = trace_csv_start(&reading->csv, line, &problem);

    if (start == CSV_UNUSABLE) {
        error_prefix(&problem, "%s: line %" PRIu64, reading->name, number);
        reading->header_problem = problem;
    }
    *is_row = start == CSV_FIRST_ROW;
    return start == CSV_HEADER || (*is_row && !reading->header_problem.code);
}

/* Returns a row_status, or -1. Sets the format once a line shows it. */
static int parse_line(struct reading *reading, char *line, uint64_t number, struct trace_row *row,
                      struct error *error)
{
    if (reading->format != FORMAT_CSV) {
        enum row_status status = log_reader_parse(&reading->log, line, row);
        bool is_row = false;

        if (status != ROW_MALFORMED && status != ROW_BLANK && status != ROW_NO_REQUEST)
            reading->format = FORMAT_LOG;
        if (reading->format == FORMAT_LOG || *line == '{' || reading->log.state.w3c.width ||
            !starts_csv(reading, line, number, &is_row))
            return (int)status;
        reading->format = FORMAT_CSV;
        memset(reading->counts, 0, sizeof reading->counts); /* they were titles */
        if (!is_row)
            return ROW_BLANK;
    }
    return trace_csv_parse(&reading->csv, line, reading->reader, row, error);
}

static int read_line(struct reading *reading, char *line, uint64_t number, struct error *error)
{
    struct trace_row row = {0};
    int status = line ? parse_line(reading, line, number, &row, error) : ROW_MALFORMED;

    if (status < 0)
        return -1;
    if (reading->counts[status]++ == 0 && status == ROW_MALFORMED)
        reading->first_malformed = number;
    return status == ROW_TAKEN ? take_row(reading, &row, error) : 0;
}

static int explain_unknown_format(const struct reading *reading, struct error *error)
{
    const struct error *lack = &reading->log.state.lack;

    if (reading->header_problem.code)
        return error_set(error, ERROR_INVALID, "%s", reading->header_problem.message);
    if (lack->code)
        return error_set(error, ERROR_INVALID, "%s: %s", reading->name, lack->message);
    if (!reading->counts[ROW_MALFORMED] && !reading->counts[ROW_NO_REQUEST])
        return 0;
    return error_set(error, ERROR_INVALID,
                     "%s: line %" PRIu64 ": neither an access log nor CSV with a header such as "
                     "time,op,path,size. The known logs are " LOG_FORMAT_NAMES ". Name a CSV's "
                     "columns with --set simulation.trace_path=COLUMN, and likewise trace_size, "
                     "trace_time and trace_op",
                     reading->name, reading->first_malformed ?: 1);
}

static int settle_dates(const struct reading *reading, struct error *error)
{
    enum date_order order = time_style(reading)->date_order;

    if (reading->open_count && order == DATES_AUTO)
        return error_set(error, ERROR_INVALID,
                         "%s: line %" PRIu64 ": the date could have the day or the month first, "
                         "and no other row shows which; add --set simulation.trace_dates=dmy (or "
                         "mdy)",
                         reading->name, reading->first_open_line);
    for (size_t i = 0; order == DATES_MONTH_FIRST && i < reading->open_count; i++)
        reading->workload->requests[reading->open_dates[i].request].time +=
            reading->open_dates[i].if_month_first;
    return 0;
}

static int read_lines(struct reading *reading, struct meter *meter, struct error *error)
{
    char *line, label[64];
    int got;

    while ((got = text_reader_next_or_damaged(reading->reader, &line, error)) > 0) {
        uint64_t number = text_reader_line(reading->reader);

        if (read_line(reading, line, number, error) < 0)
            return error_wrap(error, "%s: line %" PRIu64, reading->name, number);
        if (!reading->format && reading->counts[ROW_MALFORMED] > MAX_LINES_BEFORE_START)
            break;
        if (number % LINES_PER_PROGRESS == 0) {
            snprintf(label, sizeof label, "reading, %" PRIu64 " requests",
                     reading->counts[ROW_TAKEN]);
            meter_show(meter, label, text_reader_progress(reading->reader));
        }
    }
    if (got < 0)
        return error_wrap(error, "%s", reading->name);
    return reading->format ? settle_dates(reading, error) : explain_unknown_format(reading, error);
}

static struct buffer *start_note(struct buffer *notes, const struct reading *reading)
{
    escape_terminal(notes, reading->name);
    buffer_add_text(notes, ": ");
    return notes;
}

static void note_skipped(const struct reading *reading, struct buffer *notes)
{
    static const char *const reasons[ROW_STATUSES] = {
        [ROW_MALFORMED] = "malformed",
        [ROW_OTHER_METHOD] = "with a method other than GET, PUT and DELETE",
        [ROW_NOT_MODIFIED] = "with status 304",
        [ROW_UNSUCCESSFUL] = "with an error or a redirect",
        [ROW_SUBRESOURCE] = "for a sub-resource such as ?acl, a listing, or a part of an upload",
        [ROW_NO_REQUEST] = "with other messages",
        [ROW_CUT_OFF] = "cut off at the end",
    };
    const char *separator = ": ";
    uint64_t skipped = 0;

    for (int status = ROW_MALFORMED; status < ROW_STATUSES; status++)
        skipped += reading->counts[status];
    if (!skipped)
        return;
    buffer_printf(start_note(notes, reading), "skipped %" PRIu64 " of %" PRIu64 " lines", skipped,
                  skipped + reading->counts[ROW_TAKEN]);
    for (int status = ROW_MALFORMED; status < ROW_STATUSES; status++) {
        if (!reading->counts[status])
            continue;
        buffer_printf(notes, "%s%" PRIu64 " %s", separator, reading->counts[status],
                      reasons[status]);
        if (status == ROW_MALFORMED)
            buffer_printf(notes, " (the first is line %" PRIu64 ")", reading->first_malformed);
        separator = "; ";
    }
    buffer_add_char(notes, '\n');
}

/* A spreadsheet saves a date as days since 1900: 45000.5 or so, rising slowly. */
static bool could_be_serial_dates(const struct workload *workload, size_t first)
{
    double from = (double)workload->requests[first].time / MICROS_PER_SECOND;
    double until = (double)workload->requests[workload->count - 1].time / MICROS_PER_SECOND;

    return from > 36526 && from < 60000 && until < from + 1000 && until != floor(until);
}

static void note_assumptions(const struct reading *reading, size_t first, struct buffer *notes)
{
    const struct trace_csv *csv = &reading->csv;
    double unit = csv->time_style.unit;

    if (reading->format != FORMAT_CSV || reading->workload->count == first)
        return;
    if (csv->header.column[ROLE_OP] == NO_COLUMN && !reading->config->trace_op)
        buffer_add_text(start_note(notes, reading), "no op column, so every row is a read\n");
    if (csv->header.column[ROLE_TIME] == NO_COLUMN && !reading->config->trace_time)
        buffer_add_text(start_note(notes, reading), "no time column, so rows are 1 s apart\n");
    if (unit == 0 || csv->header.unit[ROLE_TIME] > 0 ||
        reading->config->trace_time_unit != TIME_UNIT_AUTO)
        return;
    if (could_be_serial_dates(reading->workload, first))
        buffer_add_text(start_note(notes, reading),
                        "times are taken as seconds; if they are a spreadsheet's dates, add "
                        "--set simulation.trace_time_unit=days\n");
    if (unit < MICROS_PER_SECOND)
        buffer_printf(start_note(notes, reading),
                      "times are taken as %sseconds; simulation.trace_time_unit overrides that\n",
                      unit > 1   ? "milli"
                      : unit < 1 ? "nano"
                                 : "micro");
}

/* Files that each count from their own start follow one another. Dates need no such help. */
static void follow_on(struct workload *workload, size_t first)
{
    struct request *requests = workload->requests;

    if (first == 0 || first == workload->count || requests[first].time >= FIRST_DATE)
        return;

    int64_t overlap = requests[first - 1].time - requests[first].time;

    for (size_t i = first; overlap > 0 && i < workload->count; i++)
        requests[i].time = (int64_t)MIN_OF((double)requests[i].time + (double)overlap,
                                           TIMESTAMP_MAX_SECONDS * MICROS_PER_SECOND);
}

static int read_file(struct workload *workload, struct hosts *hosts, const char *path,
                     const struct sim_config *config, struct buffer *notes, struct meter *meter,
                     struct error *error)
{
    struct reading reading = {
        .workload = workload,
        .hosts = hosts,
        .config = config,
        .reader = text_reader_open(path, error),
        .name = strcmp(path, "-") == 0 ? "standard input" : path,
        .csv = {.config = config},
        .log.state = {config, .time_style = trace_time_style(config, 0)},
    };
    size_t first = workload->count;
    int status = reading.reader ? read_lines(&reading, meter, error) : -1;

    if (status == 0) {
        note_skipped(&reading, notes);
        note_assumptions(&reading, first, notes);
        follow_on(workload, first);
    }
    text_reader_close(reading.reader);
    trace_csv_free(&reading.csv);
    log_reader_free(&reading.log);
    free(reading.open_dates);
    return status;
}

/*
 * Numbers the files as they now first appear, so that the order of the rows leaves no trace. Names
 * that start with `prefix` lose it.
 */
static void renumber_files(struct workload *workload, const char *prefix)
{
    size_t length = strlen(prefix);
    struct names *old = workload->names;

    workload->names = names_new();
    for (size_t i = 0; i < workload->count; i++) {
        struct request *request = &workload->requests[i];
        const char *name = names_text(old, request->file);

        request->file =
            workload_file(workload, name + (strncmp(name, prefix, length) ? 0 : length));
    }
    names_free(old);
}

static void sort_rows(struct workload *workload, struct buffer *notes)
{
    int64_t latest = INT64_MIN, worst = 0;
    size_t late = 0;

    for (size_t i = 0; i < workload->count; i++) {
        int64_t time = workload->requests[i].time;

        latest = MAX_OF(latest, time);
        late += time < latest && workload->requests[i].op != OP_WHOLE_SIZE;
        worst = MAX_OF(worst, latest - time);
    }
    if (!late)
        return;
    workload_sort(workload);
    renumber_files(workload, "");
    buffer_printf(notes, "sorted by time: %zu %s out of order, by up to %s\n", late,
                  late == 1 ? "row was" : "rows were",
                  units_duration((double)worst / MICROS_PER_SECOND).text);
}

/* The first note since `from` says why a file gave no request, and goes into the error. */
static int refuse_all_skipped(struct buffer *notes, size_t from, struct error *error)
{
    const char *note = buffer_text(notes) + from;

    error_set(error, ERROR_INVALID, "%.*s; that leaves no requests to simulate",
              (int)strcspn(note, "\n"), note);
    buffer_truncate(notes, from);
    return -1;
}

struct workload *trace_read(const char *const *paths, size_t count, const struct sim_config *config,
                            const struct contents *contents, struct buffer *notes,
                            struct meter *meter, struct error *error)
{
    struct workload *workload = workload_new();
    struct hosts hosts = {0};
    size_t noted = notes->length;
    int status = 0;

    for (size_t i = 0; i < count && status == 0; i++)
        status = read_file(workload, &hosts, paths[i], config, notes, meter, error);
    if (status == 0 && !workload->count && notes->length > noted)
        status = refuse_all_skipped(notes, noted, error);
    if (status == 0 && hosts.first && !hosts.are_several)
        renumber_files(workload, hosts.first);
    free(hosts.first);
    if (status == 0 && config->trace_sort)
        sort_rows(workload, notes);
    if (status == 0 && (trace_settle_sizes(workload, contents, notes, error) < 0 ||
                        workload_finish(workload, error) < 0))
        status = error_wrap(error, "%s", count == 1 ? paths[0] : "the traces");
    if (status == 0)
        return workload;
    error->code = ERROR_INVALID;
    workload_free(workload);
    return NULL;
}
