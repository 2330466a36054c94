/* Error messages. */
#include <lostd/base.h>

#include <stdio.h>

static void fill(struct error *error, int code, const char *format, va_list args) PRINTF_LIKE(3, 0);

/* Formats aside first, since an argument may be the message that is being replaced. */
static void fill(struct error *error, int code, const char *format, va_list args)
{
    struct error fresh = {.code = code};
    (void)vsnprintf(fresh.message, sizeof(fresh.message), format, args);
    if (error)
        *error = fresh;
}

bool error_set(struct error *error, const char *format, ...)
{
    va_list args;
    va_start(args, format);
    fill(error, 0, format, args);
    va_end(args);
    return false;
}

bool error_set_code(struct error *error, int code, const char *format, ...)
{
    va_list args;
    va_start(args, format);
    fill(error, code, format, args);
    va_end(args);
    return false;
}

bool error_prefix(struct error *error, const char *format, ...)
{
    struct error context;
    va_list args;
    va_start(args, format);
    fill(&context, 0, format, args);
    va_end(args);
    return error && error_set_code(error, error->code, "%s: %s", context.message, error->message);
}
