/* Dates as people and spreadsheets spell them. */
#ifndef LOSTIMPORT_LOAD_DATES_H
#define LOSTIMPORT_LOAD_DATES_H

#include <lostd/base.h>

/* Of 01/02/2024. */
enum date_order { DATE_ORDER_UNKNOWN, DATE_DAY_FIRST, DATE_MONTH_FIRST };

enum { DATE_AMBIGUOUS = 1 };

/* Milliseconds; UTC unless a zone is given. The code DATE_AMBIGUOUS asks for an order. */
bool date_parse(const char *text, enum date_order order, int64_t *time, struct error *error);
/* The order that a date such as 13/02/2024 gives away. */
enum date_order date_order_shown(const char *text);

#endif
