/* Means and confidence intervals of a run's figures, and the histogram of responses. */
#include "sim/model/figures.h"

#include <math.h>
#include <string.h>

#include "common/base/memory.h"

/* The 97.5% point of Student's t: a table, then Fisher's expansion, good to 0.001. */
static double student_t(size_t freedom)
{
    static const double table[] = {0,     12.706, 4.303, 3.182, 2.776, 2.571,
                                   2.447, 2.365,  2.306, 2.262, 2.228, 2.201};
    double n = (double)freedom;

    return freedom < COUNT_OF(table) ? table[freedom]
                                     : 1.959964 + (2.372272 + (2.8225 + 2.5558 / n) / n) / n;
}

static double field(const struct figures *figures, size_t offset)
{
    double value;

    memcpy(&value, (const char *)figures + offset, sizeof value);
    return value;
}

void figures_summarise(const struct figures *const *runs, size_t count, struct figures *mean,
                       struct figures *interval)
{
    for (size_t offset = 0; offset < sizeof *mean; offset += sizeof(double)) {
        double average = 0, squares = 0, width = 0;

        /* Welford's method, which gives equal runs an interval of exactly zero. */
        for (size_t i = 0; i < count; i++) {
            double value = field(runs[i], offset), step = value - average;

            average += step / (double)(i + 1);
            squares += step * (value - average);
        }
        if (count > 1)
            width = student_t(count - 1) * sqrt(squares / (double)(count - 1) / (double)count);
        memcpy((char *)mean + offset, &average, sizeof average);
        memcpy((char *)interval + offset, &width, sizeof width);
    }
}

/* A double's exponent and first seven bits are a logarithmic scale. It starts here at 2^-32. */
void histogram_add(struct histogram *histogram, double seconds)
{
    int64_t bits, first = (int64_t)(1023 - 32) << 7;

    memcpy(&bits, &seconds, sizeof bits);

    int64_t bucket = MIN_OF(MAX_OF((bits >> 45) - first, 0), HISTOGRAM_BUCKETS - 1);

    histogram->total++;
    histogram->buckets[bucket].count++;
    if (seconds > histogram->buckets[bucket].largest)
        histogram->buckets[bucket].largest = seconds;
}

double histogram_quantile(const struct histogram *histogram, double quantile)
{
    double wanted = fmax(1, quantile * (double)histogram->total);
    uint64_t seen = 0;

    for (size_t i = 0; i < COUNT_OF(histogram->buckets); i++) {
        seen += histogram->buckets[i].count;
        if ((double)seen >= wanted)
            return histogram->buckets[i].largest;
    }
    return 0;
}
