/* A CSV parser that is fed in pieces, so that memory follows the longest row and not the file. */
#include "csv.h"

#include "decode.h"
#include "header.h"

enum { CELLS_MAX = 2048, SNIFF_BYTES = 65536, SNIFF_ROWS = 200 };

enum state { CELL_START, BARE, QUOTED, QUOTE_SEEN, AFTER_QUOTED };

struct parser {
    char separator;
    bool (*deliver)(struct parser *parser, bool unfinished); /* false stops the parser */
    void *context;
    enum state state;
    bool after_return;
    bool unclosed;          /* a quote has swallowed the rest of the file */
    int64_t line, row_line; /* from 0 */
    struct buf text;        /* the row's cells, each ended by a NUL */
    size_t count;
    const char *fault;
    const char *cells[CELLS_MAX];
};

static void end_cell(struct parser *parser)
{
    buf_putc(&parser->text, '\0');
    parser->count++;
    parser->state = CELL_START;
}

static bool end_row(struct parser *parser, bool unfinished)
{
    end_cell(parser);
    if (parser->text.failed)
        parser->fault = "out of memory";
    const char *cell = parser->text.data;
    for (size_t i = 0; !parser->text.failed && i < parser->count; i++, cell += strlen(cell) + 1) {
        if (i < CELLS_MAX)
            parser->cells[i] = cell;
        else if (*cell)
            parser->fault = "too many columns";
    }
    if (parser->count > CELLS_MAX)
        parser->count = CELLS_MAX;
    bool more = parser->deliver(parser, unfinished) && !parser->text.failed;
    buf_clear(&parser->text);
    parser->count = 0;
    parser->fault = NULL;
    parser->row_line = parser->line;
    return more;
}

static void take_unquoted(struct parser *parser, char c)
{
    if (c == parser->separator) {
        end_cell(parser);
    } else if (c == '"' && (parser->state == CELL_START || parser->state == QUOTE_SEEN)) {
        if (parser->state == QUOTE_SEEN)
            buf_putc(&parser->text, c);
        parser->state = QUOTED;
    } else if (c == ' ' && parser->state != BARE) {
        parser->state = parser->state == CELL_START ? CELL_START : AFTER_QUOTED;
    } else {
        if (parser->state == QUOTE_SEEN || parser->state == AFTER_QUOTED)
            parser->fault = "text follows a closing quote: a quote is missing, or is not doubled";
        buf_putc(&parser->text, c);
        parser->state = BARE;
    }
}

static bool feed(struct parser *parser, struct str text)
{
    for (size_t i = 0; i < text.len; i++) {
        char c = text.data[i];
        bool skip = c == '\n' && parser->after_return, ends_line = c == '\n' || c == '\r';
        parser->after_return = c == '\r';
        if (skip)
            continue;
        parser->line += ends_line;
        if (parser->state == QUOTED && c == '"')
            parser->state = QUOTE_SEEN;
        else if (parser->state == QUOTED)
            buf_add(&parser->text, ends_line ? "\n" : &c, 1);
        else if (!ends_line)
            take_unquoted(parser, c);
        else if (!end_row(parser, false))
            return false;
    }
    return true;
}

struct sniffer {
    const struct row_sink *sink;
    size_t rating;
    int64_t line; /* of the row that was rated */
};

static bool rate_row(struct parser *parser, bool unfinished)
{
    (void)unfinished;
    struct sniffer *sniffer = parser->context;
    sniffer->line = parser->row_line + 1;
    if (!parser->fault)
        sniffer->rating =
            sniffer->sink->rate_header(sniffer->sink->context, parser->cells, parser->count);
    return sniffer->rating == 0 && parser->line < SNIFF_ROWS;
}

/* The separator is the one under which a row looks most like the header. */
static char find_separator(struct str start, const struct row_sink *sink, int64_t *header_line)
{
    struct sniffer sniffer = {.sink = sink};
    start.len = start.len < SNIFF_BYTES ? start.len : SNIFF_BYTES;
    char best = ',';
    size_t best_rating = 0;
    for (const char *separator = ",;\t|"; *separator; separator++) {
        struct parser parser = {.separator = *separator, .deliver = rate_row, .context = &sniffer};
        sniffer.rating = 0;
        if (feed(&parser, start))
            end_row(&parser, true);
        if (sniffer.rating > best_rating) {
            best = *separator;
            *header_line = sniffer.line;
            best_rating = sniffer.rating;
        }
        buf_free(&parser.text);
    }

    return best;
}

int64_t csv_header_line(struct str start, const char *encoding, const struct row_sink *sink)
{
    struct buf storage = {0};
    int64_t line = 0;
    /* Names are ASCII, so any code page will do, and a character that is cut off does no harm. */
    (void)text_decode(&start, encoding ? encoding : "ISO-8859-1", &storage, NULL);
    find_separator(start, sink, &line);
    buf_free(&storage);
    return line;
}

static bool deliver_row(struct parser *parser, bool unfinished)
{
    struct table *table = parser->context;
    table->problems->subject.unit = "line";
    table->problems->subject.number = parser->row_line + 1;
    bool more = true;
    if (!parser->fault)
        more = table_add(table, parser->cells, parser->count, unfinished);
    else if (parser->text.failed || parser->unclosed)
        problems_error(table->problems, "%s", parser->fault);
    else if (table->has_header || unfinished)
        more = table_refuse(table, parser->cells, parser->count, parser->fault);
    table->problems->subject.unit = NULL;
    return more;
}

static void read_text(struct str text, const struct row_sink *sink, struct problems *problems)
{
    size_t errors = problems->errors;
    /* DOS ends a text file with Ctrl-Z. */
    if (text.len > 1 && memcmp(text.data + text.len - 2, "\n\x1A", 2) == 0)
        text.len--;
    struct table table = {.sink = sink, .problems = problems, .layer.chosen = true};
    struct parser parser = {.separator = find_separator(text, sink, &(int64_t){0}),
                            .deliver = deliver_row,
                            .context = &table};
    if (feed(&parser, text)) {
        parser.unclosed = parser.state == QUOTED;
        if (parser.unclosed)
            parser.fault = "a quote is never closed";
        end_row(&parser, true);
    }
    /* A missing header would only be the echo of an error that is already out. */
    table.has_header |= problems->errors > errors;
    table_end(&table);
    buf_free(&parser.text);
}

void csv_read(struct str bytes, const char *encoding, const struct row_sink *sink,
              struct problems *problems)
{
    struct buf storage = {0};
    if (decode_text(&bytes, encoding, &storage, problems))
        read_text(bytes, sink, problems);
    buf_free(&storage);
}
