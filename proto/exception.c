/* Errors and warnings (RFC 5222 section 13). */
#include "base/ascii.h"
#include "message.h"

/* The message stands in when whoever raised it gave none. */
static const struct {
    const char *name, *message;
} kinds[LOST_CODES] = {
    [LOST_OK] = {"ok", "No error"},
    [LOST_BAD_REQUEST] = {"badRequest", "The request was not understood"},
    [LOST_FORBIDDEN] = {"forbidden", "The server refused to answer"},
    [LOST_INTERNAL_ERROR] = {"internalError", "The server failed"},
    [LOST_PROFILE_UNRECOGNIZED] = {"locationProfileUnrecognized", "No location profile is known"},
    [LOST_LOCATION_INVALID] = {"locationInvalid", "The location is invalid"},
    [LOST_SRS_INVALID] = {"SRSInvalid", "The reference system is not supported"},
    [LOST_LOOP] = {"loop", "The query went in a circle"},
    [LOST_NOT_FOUND] = {"notFound", "No answer was found"},
    [LOST_SERVER_ERROR] = {"serverError", "Another server's answer was not understood"},
    [LOST_SERVER_TIMEOUT] = {"serverTimeout", "Another server did not answer in time"},
    [LOST_SERVICE_NOT_IMPLEMENTED] = {"serviceNotImplemented", "The service is not offered"},
    [LOST_VALIDATION_UNAVAILABLE] = {"locationValidationUnavailable",
                                     "The address was not validated"},
    [LOST_SERVICE_SUBSTITUTION] = {"serviceSubstitution", "Another service was substituted"},
    [LOST_DEFAULT_MAPPING] = {"defaultMappingReturned", "This is a default mapping"},
};

const char *lost_code_name(enum lost_code code)
{
    return kinds[code < LOST_CODES ? code : LOST_INTERNAL_ERROR].name;
}

enum lost_code lost_code_of(const struct xml_node *node)
{
    if (reader_is_foreign(node))
        return LOST_OK;
    for (enum lost_code code = LOST_OK + 1; code < LOST_CODES; code++)
        if (ascii_same(node->name, kinds[code].name))
            return code;
    /* Section 12.1 has another name for it. */
    return ascii_same(node->name, "locationProfileError") ? LOST_PROFILE_UNRECOGNIZED : LOST_OK;
}

bool lost_code_is_warning(enum lost_code code)
{
    return code == LOST_VALIDATION_UNAVAILABLE || code == LOST_SERVICE_SUBSTITUTION ||
           code == LOST_DEFAULT_MAPPING;
}

bool lost_read_exception(struct reader *reader, const struct xml_node *node, const char *source,
                         struct lost_exception *exception)
{
    *exception = (struct lost_exception){.code = lost_code_of(node), .source = source};
    exception->message = reader_attribute(reader, node, "message");
    if (!exception->message || !exception->message[0])
        exception->message = xml_text(reader->arena, node);
    if (exception->message[0])
        exception->lang = reader_language(reader, node);
    else
        exception->message = exception->code ? kinds[exception->code].message : NULL;
    return reader_keep_children(reader, node, &exception->extensions);
}

void lost_write_message(struct buf *out, const char *message, const char *lang)
{
    xml_write_attribute(out, "message", message);
    xml_write_attribute(out, "xml:lang", lost_language_is_valid(lang) ? lang : "en");
}

void lost_write_exception(struct buf *out, const struct lost_exception *exception)
{
    enum lost_code code = exception->code;
    if (code == LOST_OK || code >= LOST_CODES)
        code = LOST_INTERNAL_ERROR;
    buf_putc(out, '<');
    buf_puts(out, kinds[code].name);
    if (exception->message && exception->message[0])
        lost_write_message(out, exception->message, exception->lang);
    else
        lost_write_message(out, kinds[code].message, NULL);
    if (exception->extensions.len == 0) {
        buf_puts(out, "/>");
        return;
    }
    buf_putc(out, '>');
    buf_add_str(out, exception->extensions);
    buf_printf(out, "</%s>", kinds[code].name);
}

void lost_write_warning(struct buf *out, const struct lost_exception *warning)
{
    buf_puts(out, "<warnings");
    xml_write_attribute(out, "source", warning->source);
    buf_putc(out, '>');
    lost_write_exception(out, warning);
    buf_puts(out, "</warnings>");
}

void lost_write_errors(struct buf *out, const struct lost_exception *error, struct str extensions)
{
    buf_puts(out, LOST_PROLOGUE "<errors" LOST_XMLNS);
    xml_write_attribute(out, "source", error->source);
    buf_putc(out, '>');
    lost_write_exception(out, error);
    buf_add_str(out, extensions);
    buf_puts(out, "</errors>");
}

void lost_write_error(struct buf *out, const struct lost_exception *error)
{
    lost_write_errors(out, error, STR(""));
}
