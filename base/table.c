/* Parses text tables of numbers, with or without a header, a row at a time. */
#include "base/table.h"

#include "base/internal/inputs.h"
#include "base/text.h"

#include <ctype.h>
#include <errno.h>
#include <stdio.h>
#include <string.h>
#include <strings.h>

typedef struct {
    char *text[AU_MAX_FIELDS];
    int count; /* may exceed AU_MAX_FIELDS */
    bool gap;  /* an empty field stands between two others */
    bool starts_empty, ends_empty;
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
        char *start = line + strspn(line, " \t");
        char *closing = *start == '"' ? strchr(start + 1, '"') : NULL;
        char *end = closing ? closing : line;
        end += strcspn(end, separators);
        char *field = line;
        line = *end ? end + 1 : NULL;
        *end = 0;
        field = au_trim(au_trim(field));
        skipped |= !*field && found.count && *separators != ' ';
        found.ends_empty = !*field && *separators != ' ';
        found.starts_empty |= found.ends_empty && !found.count;
        if (!*field) continue;
        found.gap |= skipped;
        if (found.count < AU_MAX_FIELDS) found.text[found.count] = field;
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
    if (length) {
        for (const char *name = names; *name; name += strcspn(name, "|"), name += *name == '|') {
            if (strcspn(name, "|") == length && !strncasecmp(name, field, length)) return true;
        }
    }
    return false;
}

/* If the header names every required column, notes where each stands, and returns the header's width. */
static int read_header(const fields *header, const au_list *names, int required, int *position) {
    int found[AU_MAX_FIELDS] = {0};
    int width = 0;
    for (int f = 0; f < AU_MIN(header->count, AU_MAX_FIELDS); f++) {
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

static au_status begin(au_arena *arena, char *text, const char *path, au_table_shape shape, au_table_reader *r) {
    *r = (au_table_reader){.path = path, .shape = shape, .text = text};
    for (int c = 0; c < AU_MAX_FIELDS; c++) r->position[c] = c;
    return au_split(arena, shape.names, " ", &r->names);
}

static bool is_words(const fields *row) {
    double value = 0;
    return !read_number(row->text[0], &value) && (row->count < 2 || !read_number(row->text[1], &value));
}

static au_status parse_line(au_table_reader *r, char *line, double *values, bool *found) {
    char *slashes = strstr(line, "//");
    if (slashes) *slashes = 0;
    char *comment = line + strcspn(line, "#%");
    if (is_spreadsheet_error(comment))
        return au_fail("%s:%d: found the spreadsheet error in '%s', expected a number", r->path, r->line, line);
    *comment = 0;
    fields row = split_fields(line);
    if (!row.count) return AU_OK;
    if (!r->rows && !r->columns_are_set && is_words(&row)) {
        int named = read_header(&row, &r->names, r->shape.required, r->position);
        r->width = named ? named : r->width;
        return AU_OK;
    }
    if (row.gap) return au_fail("%s:%d: a value is missing between two separators", r->path, r->line);
    if (!r->width && row.count >= r->shape.required && row.count <= r->names.count) r->width = row.count;
    if (row.count != r->width) {
        return au_fail("%s:%d: found %d values, expected %d (%s); if commas are decimal marks, part the values "
                       "with semicolons or spaces",
                       r->path, r->line, row.count, r->width ? r->width : r->shape.required, r->shape.names);
    }
    for (int c = 0; c < r->shape.required; c++) {
        char *field = row.text[r->position[c]];
        if (!read_number(field, &values[c]))
            return au_fail("%s:%d: found '%s', expected a number", r->path, r->line, field);
    }
    r->rows++;
    *found = true;
    return AU_OK;
}

struct au_table_source {
    FILE *file;
    au_arena piece;
};

/* A piece is whole lines. UTF-16 cannot be cut at a newline byte, so such a file is one piece. */
static au_status read_piece(au_table_reader *r) {
    enum { PIECE = 1 << 16, LONGEST = 1 << 28 };
    struct au_table_source *s = r->source;
    au_arena_free(&s->piece);
    au_string bytes = {.arena = &s->piece};
    char block[4096];
    bool wide = false;
    for (size_t got = 1; got && (wide || bytes.length < PIECE) && bytes.length < LONGEST;) {
        got = fread(block, 1, sizeof block, s->file);
        wide |= memchr(block, 0, got) != NULL;
        au_append_bytes(&bytes, block, got);
    }
    for (int c = 0; c != '\n' && bytes.length < LONGEST && (c = getc(s->file)) != EOF;)
        au_append_bytes(&bytes, &(char){(char)c}, 1);
    if (ferror(s->file)) return au_fail("%s: cannot read: %s", r->path, strerror(errno));
    if (bytes.length >= LONGEST) return au_fail("%s: is not plain text in lines, or too large as UTF-16", r->path);
    AU_NEED(au_string_text(&bytes));
    AU_TRY(au_error_context(au_text_decode(&s->piece, bytes.text, bytes.length, &r->text), r->path));
    size_t length = strlen(r->text);
    if (length && r->text[length - 1] == '\n') r->text[length - 1] = 0;
    return AU_OK;
}

static void close_source(void *resource) {
    struct au_table_source *s = resource;
    au_arena_free(&s->piece);
    fclose(s->file);
}

au_status au_table_open(au_arena *arena, const char *path, au_table_shape shape, au_table_reader *r) {
    AU_TRY(begin(arena, NULL, path, shape, r));
    AU_ALLOC(arena, r->source, 1);
    AU_TRY(au_record_input(path));
    r->source->file = fopen(path, "rbe");
    return r->source->file ? au_defer(arena, close_source, r->source)
                           : au_fail("%s: cannot open: %s", path, strerror(errno));
}

static bool is_unit(const char *field) {
    return strchr("([", *field) ||
           is_named(field, "deg|degree|degrees|rad|radian|radians|m|metre|metres|meter|meters|s") ||
           !strcmp(field, "\u00b0");
}

/* Replaces `names`, unless the line holds only their units. */
static au_status read_names(au_arena *arena, const fields *row, au_list *names) {
    int count = AU_MIN(row->count, AU_MAX_FIELDS);
    bool only_units = count == names->count;
    for (int f = 0; f < count; f++) only_units &= is_unit(row->text[f]);
    if (!only_units) *names = (au_list){0};
    for (int f = 0; f < count; f++) {
        int joined = only_units ? f : names->count && strchr("([", *row->text[f]) ? names->count - 1 : -1;
        char *name = au_format(arena, "%s%s%s", joined < 0 ? "" : (const char *)names->items[joined],
                               joined < 0 ? "" : " ", row->text[f]);
        AU_NEED(name);
        if (joined < 0)
            AU_TRY(au_list_add(arena, names, name));
        else
            names->items[joined] = name;
    }
    return AU_OK;
}

/* Each line is split in a copy, so that the first row stays to be read. */
au_status au_table_read_header(au_arena *arena, au_table_reader *r, au_table_header *header) {
    for (*header = (au_table_header){0};; r->line++, strsep(&r->text, "\n")) {
        AU_SCOPE(scope);
        if (!r->text && r->source && !feof(r->source->file)) AU_TRY(read_piece(r));
        if (!r->text) return AU_OK;
        char *line = au_format(&scope, "%.*s", (int)strcspn(r->text, "\n"), r->text);
        AU_NEED(line);
        line += strspn(line, " \t");
        if (is_spreadsheet_error(line)) return AU_OK;
        bool is_comment = (*line && strchr("#%", *line)) || !strncmp(line, "//", 2);
        if (is_comment) line += strspn(line, "#%/");
        char *slashes = strstr(line, "//");
        if (slashes) *slashes = 0;
        line[strcspn(line, "#%")] = 0;
        if (!strncasecmp(line, "sep=", 4)) continue; /* Excel's note of the separator */
        fields row = split_fields(line);
        if (!row.count) continue;
        if (!is_comment && !is_words(&row)) {
            header->width = row.count;
            header->has_index = header->has_index ? !row.starts_empty
                                                  : !header->ends_empty && !strcmp(row.text[0], "1") &&
                                                        row.count == header->names.count + 1;
            return AU_OK;
        }
        AU_TRY(read_names(arena, &row, is_comment ? &header->remark : &header->names));
        if (!is_comment) {
            header->has_index = row.starts_empty;
            header->ends_empty = row.ends_empty;
        }
        *(is_comment ? &header->remark_line : &header->line) = r->line + 1;
    }
}

void au_table_use_columns(au_table_reader *r, int width, int count, const int *positions) {
    r->columns_are_set = true;
    r->width = width;
    r->shape.required = count;
    for (int c = 0; c < count; c++) r->position[c] = positions[c];
}

au_status au_table_next(au_table_reader *r, double *values, bool *found) {
    for (*found = false; !*found;) {
        if (!r->text && r->source && !feof(r->source->file)) AU_TRY(read_piece(r));
        if (!r->text) break;
        r->line++;
        AU_TRY(parse_line(r, strsep(&r->text, "\n"), values, found));
    }
    return r->rows ? AU_OK : au_fail("%s: holds no rows of numbers; expected the columns %s", r->path, r->shape.names);
}

au_status au_table_parse(au_arena *arena, char *text, const char *path, au_table_shape shape, au_table *table) {
    au_table_reader r;
    AU_TRY(begin(arena, text, path, shape, &r));
    size_t lines = 2;
    for (const char *at = text; *at; at++) lines += *at == '\n';
    *table = (au_table){.columns = shape.required};
    AU_ALLOC(arena, table->values, lines * (size_t)shape.required);
    AU_ALLOC(arena, table->lines, lines);
    for (bool found = true; found; table->rows += found) {
        AU_TRY(au_table_next(&r, table->values + (size_t)table->rows * (size_t)shape.required, &found));
        table->lines[table->rows] = r.line;
    }
    return AU_OK;
}

au_status au_table_read(au_arena *arena, const char *path, au_table_shape shape, au_table *table) {
    AU_SCOPE(scope);
    char *text = NULL;
    AU_TRY(au_text_read(&scope, path, &text));
    return au_table_parse(arena, text, path, shape, table);
}
