/*
 * The page is a frame, a style, a script and the study as JSON. The script draws everything, and
 * puts names in only as text nodes. The page's policy lets nothing else run or load.
 */
#include <math.h>
#include <openssl/evp.h>
#include <openssl/sha.h>
#include <stdlib.h>
#include <string.h>

#include "agent/policy/policies.h"
#include "common/base/escape.h"
#include "common/base/memory.h"
#include "sim/report/output.h"
#include "sim/study/assets.h"

/* The series of the sweep's first points are enough to look at, and keep the page small. */
#define MAX_POINTS_WITH_SERIES 24

static json_t *series_of(const struct outcome *run, size_t tier_count)
{
    json_t *series = must(json_array());

    for (size_t i = 0; i < run->sample_count; i++) {
        const struct sample *sample = &run->samples[i];
        json_t *up = must(json_array()), *down = must(json_array());

        for (size_t tier = 0; tier < tier_count; tier++) {
            output_append(up, output_number(sample->tiers[tier].promoted_in));
            output_append(down, output_number(sample->tiers[tier].demoted_in));
        }
        output_append(series,
                      json_pack("[ooooooo]", output_number(sample->time),
                                output_number(sample->requests), output_number(sample->accesses),
                                output_number(sample->response_seconds),
                                output_number(sample->moved_bytes), up, down));
    }
    return series;
}

static json_t *frames_of(const struct picture *picture, size_t tier_count)
{
    json_t *frames = must(json_array());

    for (size_t i = 0; i < picture->frame_count; i++) {
        const struct frame *frame = &picture->frames[i];
        json_t *used = must(json_array());

        for (size_t tier = 0; tier < tier_count; tier++)
            output_append(used, output_number(frame->used[tier]));
        output_append(frames, json_pack("{so so so ss ss}", "time", output_number(frame->time),
                                        "requests", output_number(frame->requests), "used", used,
                                        "tiers", frame->tiers, "heat", frame->temperatures));
    }
    return frames;
}

static json_t *files_of(const struct picture *picture, const struct workload *workload)
{
    json_t *files = must(json_array());
    struct buffer name = {0};

    for (size_t i = 0; i < picture->count; i++) {
        const struct workload_file *file = &workload->files[picture->files[i]];

        buffer_truncate(&name, 0);
        escape_terminal(&name, names_text(workload->names, picture->files[i]));
        output_append(files, json_pack("[oII]", output_string(buffer_text(&name)),
                                       (json_int_t)file->largest_size, (json_int_t)file->accesses));
    }
    buffer_free(&name);
    return files;
}

static json_t *points_of(const struct study *study)
{
    json_t *points = must(json_array());

    for (size_t point = 0; point < study->point_count; point++) {
        struct buffer verdict = {0};

        study_verdict(study, point, &verdict);
        output_append(points, json_pack("{ss sf}", "verdict", buffer_text(&verdict), "move_cost",
                                        study->configs[point]->policy.move_cost));
        buffer_free(&verdict);
    }
    return points;
}

static json_t *report_data(const struct study *study)
{
    json_t *data = output_document(study), *results = json_object_get(data, "results");
    const struct picture *first = study->results[0].runs[0].picture;
    size_t tier_count = study->configs[0]->tier_count;

    for (size_t i = 0; i < study->result_count; i++) {
        const struct result *result = &study->results[i];
        const struct picture *picture = result->runs[0].picture;
        json_t *object = json_array_get(results, i);

        json_object_del(object, "runs");
        json_object_del(object, "jobs");
        output_set(object, "point", output_number((double)result->point));
        output_set(object, "foresees", json_boolean(placement_needs_future(result->policy)));
        if (result->point < MAX_POINTS_WITH_SERIES)
            output_set(object, "series", series_of(&result->runs[0], tier_count));
        if (result->point == 0) {
            output_set(object, "frames", frames_of(picture, tier_count));
            output_set(object, "learned", output_string(buffer_text(&picture->learned)));
        }
    }
    output_set(data, "title", output_string(buffer_text(&study->title)));
    output_set(data, "notes", output_string(buffer_text(&study->notes)));
    output_set(data, "points", points_of(study));
    output_set(data, "files", files_of(first, study->pictured));
    output_set(data, "sampled", output_number((double)first->sampled));
    return data;
}

/* In JSON a "<" can only be inside a string, where an escape keeps it from ending the element. */
static void print_data(const struct study *study, FILE *out)
{
    json_t *data = report_data(study);
    char *text = must(json_dumps(data, JSON_COMPACT | JSON_REAL_PRECISION(9)));

    for (const char *at = text; *at; at++) {
        if (*at == '<')
            fputs("\\u003c", out);
        else
            fputc(*at, out);
    }
    free(text);
    json_decref(data);
}

static void print_digest(const char *text, FILE *out)
{
    unsigned char digest[SHA256_DIGEST_LENGTH], encoded[2 * SHA256_DIGEST_LENGTH];

    EVP_EncodeBlock(encoded, must(SHA256((const unsigned char *)text, strlen(text), digest)),
                    sizeof digest);
    fprintf(out, "'sha256-%s'", encoded);
}

void output_report(const struct study *study, FILE *out)
{
    char *script = xasprintf("%s%s", asset_text("charts.js"), asset_text("report.js"));
    struct buffer title = {0}, verdict = {0};

    escape_markup(&title, buffer_text(&study->title));
    study_verdict(study, 0, &verdict);
    fputs("<!DOCTYPE html>\n<html lang=\"en\">\n<head>\n<meta charset=\"utf-8\">\n"
          "<meta name=\"viewport\" content=\"width=device-width, initial-scale=1\">\n"
          "<meta http-equiv=\"Content-Security-Policy\" content=\"default-src 'none'; "
          "img-src data:; style-src 'unsafe-inline'; script-src ",
          out);
    print_digest(script, out);
    fprintf(out,
            "\">\n<link rel=\"icon\" href=\"data:,\">\n<title>%s - tierd sim</title>\n"
            "<style>\n%s%s</style>\n</head>\n<body>\n<header>\n<p class=\"subject\">tierd sim "
            "&middot; %s</p>\n<h1 id=\"verdict\">%s</h1>\n</header>\n%s"
            "<script id=\"data\" type=\"application/json\">",
            buffer_text(&title), asset_text("page.css"), asset_text("report.css"),
            buffer_text(&title), buffer_text(&verdict), asset_text("body.html"));
    print_data(study, out);
    fprintf(out, "</script>\n<script>%s</script>\n</body>\n</html>\n", script);
    free(script);
    buffer_free(&title);
    buffer_free(&verdict);
}
