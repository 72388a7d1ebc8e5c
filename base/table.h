/* Tables of numbers in text files: layouts and poses. */
#ifndef AU_BASE_TABLE_H
#define AU_BASE_TABLE_H

#include "base/arena.h"

#ifdef __cplusplus
extern "C" {
#endif

typedef struct {
    const char *names; /* the columns in their usual order, with spaces between; `a|b` gives a column two names */
    int required;      /* the first this many must be present */
} au_table_shape;

typedef struct {
    double *values; /* [rows, columns], in the shape's order */
    int *lines;     /* [rows] line numbers, for messages */
    int rows, columns;
} au_table;

/* Fields are separated by white space, commas or semicolons, and may be quoted. Comments (#, %, //), blank lines and
 * lines of words before the first row are passed over; a header that names the columns sets their order.
 * A comma is a decimal mark only where something else separates the fields. Changes `text`. */
au_status au_table_parse(au_arena *arena, char *text, const char *path, au_table_shape shape, au_table *table);
au_status au_table_read(au_arena *arena, const char *path, au_table_shape shape, au_table *table);

enum { AU_MAX_FIELDS = 32 };

/* Reads such a table row by row, in constant memory. */
typedef struct {
    const char *path;
    int line;             /* of the latest row */
    bool columns_are_set; /* by au_table_use_columns */

    au_table_shape shape;
    au_list names;
    int position[AU_MAX_FIELDS], width;
    long rows;
    char *text; /* what is left of the piece that was read last */
    struct au_table_source *source;
} au_table_reader;

au_status au_table_open(au_arena *arena, const char *path, au_table_shape shape, au_table_reader *reader);

/* What stands before the first row. */
typedef struct {
    au_list names;  /* the last line of words, in fields; a unit in brackets or on a line of its own joins its name */
    au_list remark; /* the last comment, likewise */
    int line, remark_line;
    int width;       /* of the first row; 0 if there is none */
    bool has_index;  /* a first column with no name: pandas leaves its name empty, and R leaves it out and counts from 1
                      */
    bool ends_empty; /* the last column has no name */
} au_table_header;

/* For a caller that gives the columns their meanings itself. Call both before au_table_next. positions: [count], from
 * 0. */
au_status au_table_read_header(au_arena *arena, au_table_reader *reader, au_table_header *header);
void au_table_use_columns(au_table_reader *reader, int width, int count, const int *positions);

/* values: [shape.required]. Fails at the end of a file that had no rows. */
au_status au_table_next(au_table_reader *reader, double *values, bool *found);

#ifdef __cplusplus
}
#endif

#endif
