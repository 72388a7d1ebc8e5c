/* Text, tables and configs as people write them. */
#include "base/config.h"
#include "base/table.h"
#include "tests/testing.h"

static const au_key KEYS[] = {AU_INT_KEY("a.count", 3, 1, 10, ""),
                              AU_REAL_KEY("a.rate", 0.5, 0, 1, ""),
                              AU_FLAG_KEY("b.mirror", false, ""),
                              AU_TEXT_KEY("b.path", "", ""),
                              {0}};

static au_status resolve(au_arena *arena, const char *text, au_config *config) {
    *config = (au_config){.arena = arena};
    AU_TRY(au_config_parse(config, text, "x.ini"));
    return au_config_resolve(config, (const au_key *[]){KEYS, NULL});
}

TEST(an_untidy_config_survives_being_written_and_read) {
    AU_SCOPE(scope);
    au_config config;
    const char *path = au_format(&scope, "it's #1; \"%0500d\"", 7);
    const char *text = au_format(
        &scope,
        "; note\n[A]\n\tCount: \"7\" # it's \"few\"\n\n[b]\n  mirror = Yes ; why\npath = \"it's #1; \"\"%0500d\"\"\"\n",
        7);
    for (int round = 0; round < 2; round++, text = au_config_write(&scope, &config, true)) {
        assert_ok(resolve(&scope, text, &config));
        assert_int_equal(au_config_int(&config, "a.count"), 7);
        assert_near(au_config_real(&config, "a.rate"), 0.5, 0);
        assert_true(au_config_flag(&config, "b.mirror"));
        assert_string_equal(au_config_text(&config, "b.path"), path);
    }
}

TEST(config_errors_give_the_line_and_the_way_out) {
    AU_SCOPE(scope);
    au_config config;
    assert_refused(resolve(&scope, "[a]\n\ncuont = 1", &config),
                   "x.ini:3: unknown key a.cuont; the nearest valid key is a.count");
    assert_refused(resolve(&scope, "[a]\nmirror = 1", &config), "the nearest valid key is b.mirror");
    assert_refused(resolve(&scope, "[a]\ncount = 2.5", &config),
                   "x.ini:2: a.count is '2.5', expected a whole number from 1 to 10");
    assert_refused(resolve(&scope, "[a]\nrate = nan", &config), "expected a number");
    assert_refused(resolve(&scope, "[a]\nrate = 0,5", &config), "decimal point");
    assert_refused(resolve(&scope, "[a]\nrate = 1\nRate = 0", &config), "x.ini:3: a.Rate is set twice");
    assert_refused(resolve(&scope, "[a]\nrate", &config), "x.ini:2: expected");
}

static au_status parse_table(au_arena *arena, const char *bytes, size_t size, au_table *table) {
    char *text = NULL;
    AU_TRY(au_text_decode(arena, bytes, size ? size : strlen(bytes), &text));
    return au_table_parse(arena, text, "t.txt", (au_table_shape){"azimuth elevation distance", 2}, table);
}

TEST(tables_read_alike_however_they_were_saved) {
    AU_SCOPE(scope);
    static const char WIDE[] = "\xff\xfe"
                               "1\0.\0"
                               "5\0 \0-\0"
                               "2\0";
    const char *const forms[] = {WIDE,
                                 "1.5 -2",
                                 "\ufeff1.5,\t-2\r\n\r\n",
                                 "1,5;-2",
                                 "1,5\t-2",
                                 "# c\nazimuth elevation\n\"1.5\",\"\u22122\"",
                                 "Elevation (deg),Azimuth (deg)\n-2,1.5",
                                 "1.5 -2 1.2"};
    au_table table = {0};
    for (int i = 0; i < AU_COUNT(forms); i++) {
        assert_ok(parse_table(&scope, forms[i], i ? 0 : sizeof WIDE - 1, &table));
        assert_int_equal(table.rows, 1);
        assert_near(table.values[0], 1.5, 0);
        assert_near(table.values[1], -2, 0);
    }
    assert_refused(parse_table(&scope, "1,5,2,5", 0, &table), "decimal marks");
    assert_refused(parse_table(&scope, "1 2\n3 x", 0, &table), "t.txt:2: found 'x'");
    assert_refused(parse_table(&scope, "#DIV/0!,2\n1,2", 0, &table), "t.txt:1: found the spreadsheet error");
    assert_refused(parse_table(&scope, "1,,2", 0, &table), "missing");
}

int main(void) {
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(an_untidy_config_survives_being_written_and_read),
        cmocka_unit_test(config_errors_give_the_line_and_the_way_out),
        cmocka_unit_test(tables_read_alike_however_they_were_saved),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
