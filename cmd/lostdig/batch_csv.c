/* The lines that --batch writes: RFC 4180, in a form that a spreadsheet does not run. */
#include "batch.h"

/* A sign before a number, as in a longitude, is no formula. */
static bool looks_like_formula(const char *text)
{
    const char *start = text + strspn(text, " \n");
    if (!*start || !strchr("=+-@\t\r", *start))
        return false;
    const char *rest = start + 1 + strspn(start + 1, "0123456789.,");
    if (rest > start + 1 && (*rest == 'e' || *rest == 'E') && rest[1])
        rest += 2 + strspn(rest + 2, "0123456789") * (strchr("+-0123456789", rest[1]) != NULL);
    return !strchr("+-", *start) || rest == start + 1 || rest[strspn(rest, " ")] != '\0';
}

void batch_write_cell(struct buf *out, const char *text)
{
    /* Where the separator is a semicolon, what follows one would start a cell. */
    bool quoted = text[strcspn(text, ",;\"\t\r\n")] != '\0' || text[0] == ' ';
    if (quoted)
        buf_putc(out, '"');
    if (looks_like_formula(text))
        buf_putc(out, '\'');
    for (size_t len; *text; text += len) {
        len = strcspn(text + 1, "\"") + 1;
        if (*text == '"')
            buf_putc(out, '"');
        buf_add(out, text, len);
    }
    if (quoted)
        buf_putc(out, '"');
    buf_putc(out, ',');
}

static void end_line(struct buf *out)
{
    if (out->len > 0)
        out->data[out->len - 1] = '\n';
}

/* Empties `text`. */
static void write_cell_from(struct buf *out, struct buf *text)
{
    batch_write_cell(out, buf_str(text).data);
    out->failed |= text->failed;
    buf_clear(text);
}

void batch_write_headings(struct buf *out, bool validate)
{
    buf_puts(out, validate ? "uri,error,valid,invalid,unchecked,suggestions\n" : "uri,error\n");
}

void batch_write_failure(struct buf *out, bool validate, const char *cause)
{
    buf_putc(out, ',');
    batch_write_cell(out, cause);
    buf_puts(out, validate ? ",,,," : "");
    end_line(out);
}

/* The default mapping is where a call would go, but no route that the row has. */
static bool is_default(const struct lost_response *response)
{
    return response->answer.warning_mask & LOST_BIT(LOST_DEFAULT_MAPPING);
}

bool batch_is_routed(const struct lost_response *response)
{
    return response->answer.outcome == LOST_ANSWER && !is_default(response);
}

static void write_error(struct buf *text, const struct lost_response *response)
{
    const struct lost_answer *answer = &response->answer;
    if (answer->outcome == LOST_REDIRECT)
        buf_printf(text, "redirect to %s", answer->target);
    else if (answer->outcome == LOST_ERROR)
        buf_puts(text, lost_code_name(answer->error.code));
    else if (is_default(response))
        buf_puts(text, lost_code_name(LOST_DEFAULT_MAPPING));
    if (answer->outcome == LOST_ERROR && answer->error.code != LOST_NOT_FOUND &&
        answer->error.message)
        buf_printf(text, ": %s", answer->error.message);
}

/* The complete form of a valid address, or valid ones that are similar to an invalid one. */
static void write_suggestions(struct buf *text, const struct civic_validation *validation)
{
    if (validation->complete.count > 0)
        civic_write_text(text, &validation->complete);
    for (size_t i = 0; i < validation->similar_count; i++) {
        buf_puts(text, text->len > 0 ? " | " : "");
        civic_write_text(text, &validation->similar[i]);
    }
}

static void write_validation(struct buf *out, struct buf *text, uint64_t elements,
                             const struct lost_response *response)
{
    struct dig_verdict verdicts[DIG_VERDICTS];
    dig_verdicts(elements, &response->validation, verdicts);
    for (size_t i = 0; i < DIG_VERDICTS; i++) {
        for (enum civic_element element = 0;
             response->answer.outcome == LOST_ANSWER && element < CIVIC_KNOWN; element++)
            if (verdicts[i].elements & CIVIC_BIT(element))
                buf_printf(text, "%s%s", text->len ? " " : "", civic_element_name(element));
        write_cell_from(out, text);
    }
    write_suggestions(text, &response->validation);
    write_cell_from(out, text);
}

void batch_write_response(struct buf *out, bool validate, uint64_t elements,
                          const struct lost_response *response)
{
    struct buf text = {0};
    for (size_t i = 0; response->mapping_count > 0 && i < response->mappings[0].uri_count; i++) {
        buf_puts(&text, i > 0 ? " " : "");
        buf_puts(&text, response->mappings[0].uris[i]);
    }
    write_cell_from(out, &text);
    write_error(&text, response);
    write_cell_from(out, &text);
    if (validate)
        write_validation(out, &text, elements, response);
    end_line(out);
    buf_free(&text);
}
