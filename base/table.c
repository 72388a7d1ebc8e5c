#include "base/table.h"

#include "base/text.h"

#include <ctype.h>
#include <string.h>
#include <strings.h>

enum { MOST_FIELDS = 32 };

typedef struct {
    char *text[MOST_FIELDS];
    int count; /* may exceed MOST_FIELDS */
    bool gap;  /* an empty field stands between two others */
} fields;

/* Commas part the fields unless semicolons do, or white space alone stands between two numbers. */
static bool commas_separate(const char *line) {
    if (strchr(line, ';')) return false;
    for (const char *at = line; *at; at++) {
        size_t blank = strspn(at + 1, " \t");
        if (isdigit((unsigned char)*at) && blank && at[1 + blank] && strchr("0123456789+-.", at[1 + blank]))
            return false;
    }
    return strchr(line, ',') != NULL;
}

static fields split_fields(char *line) {
    const char *separators = commas_separate(line) ? "," : strchr(line, ';') ? ";" : " \t";
    fields found = {0};
    bool skipped = false;
    while (line) {
        char *start = line + strspn(line, " \t"), *closing = *start == '"' ? strchr(start + 1, '"') : NULL;
        char *end = closing ? closing : line;
        end += strcspn(end, separators);
        char *field = line;
        line = *end ? end + 1 : NULL;
        *end = 0;
        field = au_trim(au_trim(field));
        skipped |= !*field && found.count && *separators != ' ';
        if (!*field) continue;
        found.gap |= skipped;
        if (found.count < MOST_FIELDS) found.text[found.count] = field;
        found.count++;
    }
    return found;
}

static bool read_number(char *field, double *value) {
    if (au_has_suffix(field, "\u00b0")) field[strlen(field) - 2] = 0;
    char *comma = strchr(field, ',');
    if (comma) *comma = '.';
    bool valid = au_parse_number(field, value);
    if (comma) *comma = ',';
    return valid;
}

static bool is_named(const char *field, const char *names) {
    size_t length = 0;
    while (isalpha((unsigned char)field[length])) length++;
    for (const char *name = names; length && name; name = strchr(name, '|'), name += name != NULL) {
        if (strcspn(name, "|") == length && !strncasecmp(name, field, length)) return true;
    }
    return false;
}

/* If the header names every required column, notes where each stands, and returns the header's width. */
static int read_header(const fields *header, const au_list *names, int required, int *position) {
    int found[MOST_FIELDS] = {0}, width = 0;
    for (int f = 0; f < AU_MIN(header->count, MOST_FIELDS); f++) {
        if (strchr("([", header->text[f][0])) continue; /* the unit of the name before it */
        width++;
        for (int c = 0; c < names->count; c++) {
            if (!found[c] && is_named(header->text[f], names->items[c])) found[c] = width;
        }
    }
    for (int c = 0; c < required; c++) {
        if (!found[c]) return 0;
    }
    for (int c = 0; c < required; c++) position[c] = found[c] - 1;
    return width;
}

/* These would otherwise pass for comments, and their rows would vanish. */
static bool is_spreadsheet_error(const char *text) {
    static const char *const errors[] = {"#N/A", "#DIV/0!", "#VALUE!", "#REF!", "#NAME?", "#NUM!", "#NULL!"};
    for (int i = 0; i < AU_COUNT(errors); i++) {
        if (!strncmp(text, errors[i], strlen(errors[i]))) return true;
    }
    return false;
}

au_status au_table_parse(au_arena *arena, char *text, const char *path, au_table_shape shape, au_table *table) {
    au_list names = {0};
    AU_TRY(au_split(arena, shape.names, " ", &names));
    size_t lines = 1;
    for (const char *at = text; *at; at++) lines += *at == '\n';
    *table = (au_table){.columns = shape.required};
    AU_ALLOC(arena, table->values, lines * (size_t)shape.required);
    AU_ALLOC(arena, table->lines, lines);
    int position[MOST_FIELDS], width = 0;
    for (int c = 0; c < MOST_FIELDS; c++) position[c] = c;

    for (int number = 1; text; number++) {
        char *line = strsep(&text, "\n"), *slashes = strstr(line, "//");
        if (slashes) *slashes = 0;
        char *comment = line + strcspn(line, "#%");
        if (is_spreadsheet_error(comment))
            return au_fail("%s:%d: found the spreadsheet error in '%s', expected a number", path, number, line);
        *comment = 0;
        fields row = split_fields(line);
        if (!row.count) continue;
        double value = 0;
        if (!table->rows && !read_number(row.text[0], &value) && (row.count < 2 || !read_number(row.text[1], &value))) {
            int named = read_header(&row, &names, shape.required, position);
            width = named ? named : width;
            continue;
        }
        if (row.gap) return au_fail("%s:%d: a value is missing between two separators", path, number);
        if (!width && row.count >= shape.required && row.count <= names.count) width = row.count;
        if (row.count != width) {
            return au_fail("%s:%d: found %d values, expected %d (%s); if commas are decimal marks, part the values "
                           "with semicolons or spaces",
                           path, number, row.count, width ? width : shape.required, shape.names);
        }
        double *values = table->values + (size_t)table->rows * (size_t)shape.required;
        for (int c = 0; c < shape.required; c++) {
            char *field = row.text[position[c]];
            if (!read_number(field, &values[c]))
                return au_fail("%s:%d: found '%s', expected a number", path, number, field);
        }
        table->lines[table->rows++] = number;
    }
    return table->rows ? AU_OK : au_fail("%s: holds no rows of numbers; expected the columns %s", path, shape.names);
}

au_status au_table_read(au_arena *arena, const char *path, au_table_shape shape, au_table *table) {
    AU_SCOPE(scope);
    char *text = NULL;
    AU_TRY(au_text_read(&scope, path, &text));
    return au_table_parse(arena, text, path, shape, table);
}
