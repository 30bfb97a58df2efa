/* Writes each run's series over time as CSV. */
#include <inttypes.h>
#include <math.h>

#include "common/base/escape.h"
#include "sim/report/output.h"

static void print_field(const char *text, FILE *out)
{
    struct buffer field = {0};

    escape_csv(&field, text);
    fprintf(out, "%s,", buffer_text(&field));
    buffer_free(&field);
}

static void print_header(const struct study *study, FILE *out)
{
    const struct config *config = study->configs[0];

    fputs("policy,", out);
    for (size_t i = 0; i < study->sweep_count; i++)
        print_field(study->sweeps[i].key, out);
    fputs("seed,time,after_request,requests,rounds,response_seconds,response_mean,move_seconds,"
          "moves,promotions,demotions,moved_bytes,money",
          out);
    for (size_t i = 0; i < config->tier_count; i++) {
        const char *name = config->tiers[i].name;

        fprintf(out, ",used_%s,requests_%s,promoted_to_%s,demoted_to_%s", name, name, name, name);
    }
    fputc('\n', out);
}

/* Each row covers the stretch since the one before. */
static void print_sample(const struct sample *now, const struct sample *then, size_t tier_count,
                         FILE *out)
{
    double waited = now->response_seconds - then->response_seconds;
    double up = now->promotions - then->promotions, down = now->demotions - then->demotions;

    fprintf(out, "%.6f,%.0f,%.0f,%.0f,%.10g,%.10g,%.10g,%.0f,%.0f,%.0f,%.0f,%.10g", now->time,
            now->requests, now->requests - then->requests, now->rounds - then->rounds, waited,
            waited / fmax(1, now->accesses - then->accesses),
            now->move_seconds - then->move_seconds, up + down, up, down,
            now->moved_bytes - then->moved_bytes, now->money - then->money);
    for (size_t i = 0; i < tier_count; i++)
        fprintf(out, ",%.0f,%.0f,%.0f,%.0f", now->tiers[i].used,
                now->tiers[i].requests - then->tiers[i].requests,
                now->tiers[i].promoted_in - then->tiers[i].promoted_in,
                now->tiers[i].demoted_in - then->tiers[i].demoted_in);
    fputc('\n', out);
}

static void print_run(const struct study *study, const struct result *result, size_t seed,
                      FILE *out)
{
    static const struct sample start;
    const struct sample *samples = result->runs[seed].samples;

    for (size_t i = 0; i < result->runs[seed].sample_count; i++) {
        print_field(result->policy, out);
        for (size_t sweep = 0; sweep < study->sweep_count; sweep++)
            print_field(study_swept_value(study, result->point, sweep), out);
        fprintf(out, "%" PRIu64 ",", study->first_seed + seed);
        print_sample(&samples[i], i ? &samples[i - 1] : &start, study->configs[0]->tier_count, out);
    }
}

void output_csv(const struct study *study, FILE *out)
{
    print_header(study, out);
    for (size_t i = 0; i < study->result_count; i++) {
        for (size_t seed = 0; seed < study->seed_count; seed++)
            print_run(study, &study->results[i], seed, out);
    }
}
