/* Writes a study's results as JSON. */
#include <math.h>
#include <stdlib.h>
#include <string.h>

#include "common/base/memory.h"
#include "sim/report/output.h"

#define FIELD(name) #name, offsetof(struct figures, name)

static const struct {
    const char *key;
    size_t offset;
} fields[] = {
    {FIELD(requests)},
    {FIELD(response_seconds)},
    {FIELD(move_seconds)},
    {FIELD(total_cost)},
    {FIELD(relative_cost)},
    {FIELD(moves)},
    {FIELD(moved_bytes)},
    {FIELD(promotions)},
    {FIELD(demotions)},
    {FIELD(fills)},
    {FIELD(filled_bytes)},
    {FIELD(drops)},
    {FIELD(write_backs)},
    {FIELD(prefetches)},
    {FIELD(prefetched_bytes)},
    {FIELD(wakeups)},
    {FIELD(last_tier_seconds)},
    {FIELD(reads)},
    {FIELD(writes)},
    {FIELD(deletes)},
    {FIELD(rounds)},
    {FIELD(response_mean)},
    {FIELD(response_p50)},
    {FIELD(response_p95)},
    {FIELD(response_p99)},
    {FIELD(response_max)},
    {FIELD(money)},
    {FIELD(money_storage)},
    {FIELD(money_requests)},
    {FIELD(money_egress)},
    {FIELD(estimated_response)},
    {FIELD(seconds)},
    {FIELD(faults)},
    {FIELD(job_io_mean)},
    {FIELD(job_wait_mean)},
};

json_t *output_figures(json_t *object, const struct figures *figures)
{
    for (size_t i = 0; i < COUNT_OF(fields); i++) {
        double value;

        memcpy(&value, (const char *)figures + fields[i].offset, sizeof value);
        output_set(object, fields[i].key, output_number(value));
    }
    return object;
}

static json_t *tiers_of(const struct config *config, const struct figures *figures)
{
    json_t *tiers = must(json_array());

    for (size_t i = 0; i < config->tier_count; i++) {
        const struct tier_figures *tier = &figures->tiers[i];
        double capacity = tier->capacity < 0 ? NAN : tier->capacity;

        output_append(
            tiers,
            json_pack("{ss so so so so so so so so so}", "name", config->tiers[i].name, "capacity",
                      output_number(capacity), "used", output_number(tier->used), "fill",
                      output_number(tier->used / capacity), "peak_used",
                      output_number(tier->peak_used), "files", output_number(tier->files),
                      "requests", output_number(tier->requests), "money",
                      output_number(tier->money), "written_bytes",
                      output_number(tier->written_bytes), "wakeups", output_number(tier->wakeups)));
    }
    return tiers;
}

static json_t *transfers_of(const struct config *config, const struct figures *figures)
{
    json_t *transfers = must(json_array());

    for (size_t from = 0; from < config->tier_count; from++) {
        for (size_t to = 0; to < config->tier_count; to++) {
            const struct transfer_figures *transfer = &figures->transfers[from][to];

            if (from != to)
                output_append(transfers,
                              json_pack("{ss ss so so}", "from", config->tiers[from].name, "to",
                                        config->tiers[to].name, "moves",
                                        output_number(transfer->moves), "bytes",
                                        output_number(transfer->bytes)));
        }
    }
    return transfers;
}

static json_t *jobs_of(const struct jobs *jobs, const struct job_times *times)
{
    json_t *list = must(json_array());

    for (size_t i = 0; i < jobs->count; i++)
        output_append(list,
                      json_pack("{so so so so so so so}", "job", output_string(jobs->at[i].name),
                                "submit", output_number(jobs->at[i].submit), "start",
                                output_number(times[i].start), "end", output_number(times[i].end),
                                "read_seconds", output_number(times[i].io[false]), "write_seconds",
                                output_number(times[i].io[true]), "io_seconds",
                                output_number(times[i].io[false] + times[i].io[true])));
    return list;
}

static json_t *result_of(const struct study *study, const struct result *result)
{
    const struct config *config = study->configs[result->point];
    json_t *object = must(json_pack("{ss}", "policy", result->policy));

    if (study->sweep_count) {
        json_t *settings = must(json_object());

        for (size_t i = 0; i < study->sweep_count; i++)
            output_set(settings, study->sweeps[i].key,
                       output_string(study_swept_value(study, result->point, i)));
        output_set(object, "sweep", settings);
    }
    output_figures(object, &result->mean);
    output_set(object, "tiers", tiers_of(config, &result->mean));
    output_set(object, "transfers", transfers_of(config, &result->mean));
    if (study->jobs)
        output_set(object, "jobs", jobs_of(study->jobs, result->runs[0].jobs));
    if (study->seed_count > 1) {
        json_t *runs = must(json_array());

        for (size_t i = 0; i < study->seed_count; i++) {
            uint64_t seed = study->first_seed + i;
            json_t *run = must(json_pack("{sI}", "seed", (json_int_t)seed));

            output_append(runs, output_figures(run, &result->runs[i].figures));
        }
        output_set(object, "interval", output_figures(must(json_object()), &result->interval));
        output_set(object, "runs", runs);
    }
    return object;
}

json_t *output_document(const struct study *study)
{
    const struct workload_summary *workload = &study->outcomes[0].workload;
    json_t *results = must(json_array());

    for (size_t i = 0; i < study->result_count; i++)
        output_append(results, result_of(study, &study->results[i]));
    return must(json_pack("{ss sI sI s{sI sI sI so} so}", "device_model",
                          device_model_names[study->configs[0]->simulation.device_model], "seed",
                          (json_int_t)study->first_seed, "seeds", (json_int_t)study->seed_count,
                          "workload", "requests", (json_int_t)workload->requests, "files",
                          (json_int_t)workload->files, "bytes", (json_int_t)workload->bytes,
                          "seconds", output_number(workload->seconds), "results", results));
}

void output_print(json_t *document, FILE *out)
{

    if (json_dumpf(document, out, JSON_INDENT(2) | JSON_REAL_PRECISION(15)) == 0)
        fputc('\n', out);
    json_decref(document);
}

void output_json(const struct study *study, FILE *out)
{
    output_print(output_document(study), out);
}
