/* Writes a page's frame, its text and its tables. */
#include "eval/page.h"

#include "base/files.h"
#include "base/internal/embed.h"

#include <ctype.h>
#include <string.h>

AU_EMBED(char, au_page_style, "web/page.css");

enum { RELOAD_SECONDS = 10 };

static const au_measure MEASURES[] = {
    {"lsd_db", "LSD", "dB",
     "Log-spectral distortion: how far each ear's spectrum is from the measured one. The spectrum gives a sound its "
     "colour, and tells up from down and front from back.",
     2},
    {"ild_db", "ILD error", "dB",
     "How far off the difference in level between the ears is, which tells left from right.", 2},
    {"itd_us", "ITD error", "µs", "How far off the difference in arrival time is, the other cue to left and right.", 0},
    {"psd_sones", "PSD", "sones", "Perceptual spectral difference: the spectrum's error as a difference in loudness.",
     2},
    {"mse_db2", "MSE", "dB²", "Mean squared error of each ear's spectrum in dB, against the measured one.", 2},
    {"error_db", "Error", "dB",
     "The size of the error beside that of the true signal, phase included. At 0 dB it is no better than silence, and "
     "at −20 dB it is a tenth of the signal.",
     1},
    {"snr_db", "SNR", "dB",
     "Signal-to-noise ratio: how much stronger the reference is than the error. Here alone, higher is better.", 1},
    {"quadrant_error_percent", "Quadrant errors", "%",
     "Sounds in the median plane that are heard 90° or more from where they are, such as behind and not in front.", 1},
    {"polar_error_deg", "Polar error", "degrees", "How far up or down the other sounds in that plane are misheard.", 1},
    {"polar_rms_deg", "Polar RMS", "degrees", "How far up or down the other sounds near that plane are misheard.", 1},
    {"polar_accuracy_deg", "Polar bias", "degrees", "The mean of those errors with their signs, so 0 is best.", 1},
    {"azimuth_error_deg", "Azimuth error", "degrees", "How far to the left or right sounds at ear height are misheard.",
     1},
};

const au_measure *au_find_measure(const char *name) {
    for (int i = 0; i < AU_COUNT(MEASURES); i++) {
        if (au_has_suffix(name, MEASURES[i].field)) return &MEASURES[i];
    }
    return NULL;
}

void au_page_escape(au_string *page, const char *text) {
    text = text ? au_text_utf8(page->arena, text, strlen(text)) : NULL;
    for (page->failed |= !text; text && *text; text++) {
        if (strchr("<>&'\"", *text))
            au_append(page, "&#%d;", *text);
        else
            au_append_bytes(page, text, 1);
    }
}

void au_page_text(au_string *page, const char *tag, const char *text) {
    au_append(page, "<%s>", tag);
    au_page_escape(page, text);
    au_append(page, "</%s>\n", tag);
}

void au_page_begin(au_string *page, const char *title, bool reloads) {
    au_append(page, "<!doctype html>\n<html lang='en'><meta charset='utf-8'>" AU_PAGE_SIGNATURE "\n"
                    "<meta name='viewport' content='width=device-width, initial-scale=1'>"
                    "<link rel='icon' href='data:,'>\n");
    if (reloads) au_append(page, "<meta http-equiv='refresh' content='%d'>\n", RELOAD_SECONDS);
    au_page_text(page, "title", title);
    au_append(page, "<style>\n%s</style>\n", au_page_style);
    au_page_text(page, "h1", title);
}

void au_page_finding(au_string *page, const char *sentence) {
    au_append(page, "<p class='finding'>");
    au_page_escape(page, sentence);
    au_append(page, "</p>\n");
}

/* Only a plain first word loses its capital: not SRGAN, and not a file's name. */
const char *au_in_sentence(au_arena *arena, const char *label) {
    char *text = au_format(arena, "%s", label);
    if (!text) return label;
    char after = text[*text ? 1 + strspn(text + 1, "abcdefghijklmnopqrstuvwxyz") : 0];
    if (after == ' ' || after == ',' || !after) *text = (char)tolower((unsigned char)*text);
    return text;
}

static void append_row(au_string *page, const au_measure *const *columns, const au_score_row *row) {
    au_append(page, "<tr%s><td>", row->is_result ? " class='result'" : "");
    au_page_escape(page, row->label);
    for (; *columns; columns++) {
        const cJSON *cell = cJSON_GetObjectItem(row->scores, (*columns)->field);
        au_append(page, "<td>");
        if (cJSON_IsNumber(cell)) au_append(page, "%.*f", (*columns)->decimals, cell->valuedouble);
        if (cJSON_IsString(cell)) au_page_escape(page, cell->valuestring);
    }
    au_append(page, "\n");
}

void au_page_scores(au_string *page, const au_measure *const *columns, const au_score_row *rows, int count) {
    au_append(page, "<div class='scores'><div class='table'><table><tr><th>");
    for (const au_measure *const *column = columns; *column; column++) {
        au_append(page, "<th>");
        au_page_escape(page, (*column)->name);
        if (*(*column)->unit) au_append(page, "<br><small>%s</small>", (*column)->unit);
    }
    for (int i = 0; i < count; i++) append_row(page, columns, &rows[i]);
    au_append(page, "</table></div><dl>\n");
    for (; *columns; columns++) {
        au_append(page, "<div>");
        au_page_text(page, "dt", au_format(page->arena, "%s.", (*columns)->name));
        au_page_text(page, "dd", (*columns)->meaning);
        au_append(page, "</div>");
    }
    au_append(page, "</dl></div>\n");
}

au_status au_page_write(au_string *page, const char *path) {
    AU_TRY(au_check_suffix(path, ".html", "a web page"));
    au_append(page, "</html>\n");
    return au_file_write(path, au_string_text(page), page->length);
}
