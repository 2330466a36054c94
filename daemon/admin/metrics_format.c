/* Writing one metric, as Prometheus's text or as a row of a report. */
#include "metrics.h"

void metrics_family(struct metrics *metrics, const char *name, const char *help)
{
    const char *type = strstr(name, "_total")      ? "counter"
                       : strstr(name, "_duration") ? "histogram"
                                                   : "gauge";
    metrics->family = name;
    if (metrics->out)
        buf_printf(metrics->out, "# HELP lostd_%s %s\n# TYPE lostd_%s %s\n", name, help, name,
                   type);
}

static void add_label_value(struct buf *out, const char *value)
{
    struct buf printable = {0};
    buf_add_printable(&printable, value);
    for (const char *c = buf_str(&printable).data; *c; c++) {
        if (*c == '"' || *c == '\\')
            buf_putc(out, '\\');
        buf_putc(out, *c);
    }
    buf_free(&printable);
}

void metrics_part(const struct metrics *metrics, const char *suffix, const char *const *labels,
                  double value)
{
    struct buf *out = metrics->out, key = {0};
    if (!out) {
        buf_printf(&key, "%s%s", metrics->family, suffix);
        for (; labels && *labels; labels += 2)
            buf_printf(&key, ".%s", labels[1]);
        report_number(&metrics->inspection->report, buf_str(&key).data, value);
        buf_free(&key);
        return;
    }
    buf_printf(out, "lostd_%s%s", metrics->family, suffix);
    for (size_t i = 0; labels && labels[i]; i += 2) {
        buf_printf(out, "%c%s=\"", i ? ',' : '{', labels[i]);
        add_label_value(out, labels[i + 1]);
        buf_puts(out, labels[i + 2] ? "\"" : "\"}");
    }
    buf_printf(out, " %.15g\n", value);
}

void metrics_sample(const struct metrics *metrics, const char *const *labels, uint64_t value)
{
    metrics_part(metrics, "", labels, (double)value);
}

void metrics_single(struct metrics *metrics, const char *name, const char *help, uint64_t value)
{
    metrics_family(metrics, name, help);
    metrics_sample(metrics, NULL, value);
}
