/* Self-contained HTML pages. Each opens with its finding and a table of scores. Every text that is passed in is
 * escaped. */
#ifndef AU_EVAL_PAGE_H
#define AU_EVAL_PAGE_H

#include "base/json.h"
#include "base/text.h"

#define AU_PAGE_SIGNATURE "<meta name='generator' content='Auricle'>"

void au_page_begin(au_string *page, const char *title, bool reloads);
void au_page_escape(au_string *page, const char *text);
void au_page_text(au_string *page, const char *tag, const char *text); /* <tag>text</tag> */

/* What the page shows, in a sentence. */
void au_page_finding(au_string *page, const char *sentence);

/* A label such as "The shipped model", as it stands within a sentence. */
const char *au_in_sentence(au_arena *arena, const char *label);

/* A column of a table. */
typedef struct {
    const char *field; /* of the scores */
    const char *name, *unit, *meaning;
    int decimals;
} au_measure;

/* The measure whose field `name` ends with, as val_lsd_db ends with lsd_db; or NULL. */
const au_measure *au_find_measure(const char *name);

typedef struct {
    const char *label;
    const cJSON *scores; /* a field that it lacks is left blank */
    bool is_result;      /* and not a baseline */
} au_score_row;

/* A table with each column's meaning beside it. `columns` ends with NULL. */
void au_page_scores(au_string *page, const au_measure *const *columns, const au_score_row *rows, int count);

#define AU_COLUMNS(...) ((const au_measure *const[]){__VA_ARGS__, NULL})

/* Ends the page and writes it. */
au_status au_page_write(au_string *page, const char *path);

#endif
