/* A run's scalars and config as TensorBoard events. Field numbers are those of its event.proto and summary.proto, and
 * of the hparams plug-in's plugin_data.proto. */
#include "base/internal/protobuf.h"
#include "base/json.h"
#include "train/run.h"

#include <string.h>
#include <time.h>

enum { EVENT_WALL_TIME = 1, EVENT_STEP = 2, EVENT_FILE_VERSION = 3, EVENT_SUMMARY = 5, EVENT_SOURCE = 10 };
enum { SUMMARY_VALUE = 1, VALUE_TAG = 1, VALUE_NUMBER = 2, VALUE_TENSOR = 8, VALUE_METADATA = 9 };
enum { TENSOR_TYPE = 1, TENSOR_STRING = 8, TYPE_STRING = 7 };

/* CRC-32C, rotated and offset as TensorFlow's records have it. */
static uint32_t masked_crc(const void *bytes, size_t size) {
    const uint32_t polynomial = 0x82f63b78; /* Castagnoli's, reflected */
    const uint32_t offset = 0xa282ead8;
    uint32_t crc = UINT32_MAX;
    for (size_t i = 0; i < size; i++) {
        crc ^= ((const unsigned char *)bytes)[i];
        for (int bit = 0; bit < 8; bit++) crc = crc >> 1 ^ (crc & 1 ? polynomial : 0);
    }
    crc = ~crc;
    return (crc >> 15 | crc << 17) + offset;
}

/* A record is the event's length and then the event, each followed by its checksum. */
static void append_record(au_string *events, const au_string *event) {
    events->failed |= event->failed;
    if (event->failed) return;
    uint64_t length = event->length;
    au_append_bytes(events, &length, sizeof length);
    au_append_bytes(events, &(uint32_t){masked_crc(&length, sizeof length)}, sizeof(uint32_t));
    au_append_bytes(events, event->text, event->length);
    au_append_bytes(events, &(uint32_t){masked_crc(event->text, event->length)}, sizeof(uint32_t));
}

/* For a moment at which the run had trained for `seconds`. Pauses between its sittings are left out. */
static au_string begin_event(au_arena *arena, const au_run *run, double seconds) {
    struct timespec now;
    clock_gettime(CLOCK_REALTIME, &now);
    au_string event = {.arena = arena};
    au_proto_double(&event, EVENT_WALL_TIME, (double)now.tv_sec + (double)now.tv_nsec / 1e9 - (run->seconds - seconds));
    return event;
}

/* A value for one of TensorBoard's plug-ins. Its tensor is a text. */
static void add_plugin_value(au_string *summary, const char *tag, const char *plugin, const au_string *content,
                             const char *text) {
    au_string data = {.arena = summary->arena};
    au_string metadata = data;
    au_string tensor = data;
    au_string value = data;
    au_proto_text(&data, 1, plugin);
    au_proto_message(&data, 2, content);
    au_proto_message(&metadata, 1, &data);
    au_proto_integer(&tensor, TENSOR_TYPE, TYPE_STRING);
    au_proto_text(&tensor, TENSOR_STRING, text);
    au_proto_text(&value, VALUE_TAG, tag);
    au_proto_message(&value, VALUE_TENSOR, &tensor);
    au_proto_message(&value, VALUE_METADATA, &metadata);
    au_proto_message(summary, SUMMARY_VALUE, &value);
}

/* A value may name a file in Latin-1, and protocol buffers want UTF-8. */
static const char *as_utf8(au_string *message, const char *text) {
    const char *valid = au_text_utf8(message->arena, text, strlen(text));
    message->failed |= !valid;
    return valid ? valid : "";
}

/* Each key is a hyperparameter, which gives a sweep's trials their table. */
static void add_config(au_string *summary, const au_config *config) {
    enum { AS_NUMBER = 2, AS_STRING = 3, SESSION_START = 3 };
    au_string empty = {.arena = summary->arena};
    au_string session = empty;
    au_string content = empty;
    au_string markdown = empty;
    for (int i = 0; i < config->settings.count; i++) {
        const au_setting *setting = config->settings.items[i];
        const char *text = as_utf8(summary, setting->value);
        au_string value = empty;
        au_string entry = empty;
        if (setting->key->type == AU_KEY_INT || setting->key->type == AU_KEY_REAL)
            au_proto_double(&value, AS_NUMBER, setting->number);
        else
            au_proto_text(&value, AS_STRING, text);
        au_proto_text(&entry, 1, setting->name);
        au_proto_message(&entry, 2, &value);
        au_proto_message(&session, 1, &entry);
        au_append(&markdown, "    %s = %s\n", setting->name, text);
    }
    au_proto_message(&content, SESSION_START, &session);
    add_plugin_value(summary, "_hparams_/session_start_info", "hparams", &content, "");
    if (au_string_text(&markdown)) add_plugin_value(summary, "config", "text", &empty, markdown.text);
    summary->failed |= markdown.failed;
}

void au_append_opening_events(au_string *events, const au_run *run) {
    AU_SCOPE(scope);
    au_string version = begin_event(&scope, run, 0);
    au_string config = begin_event(&scope, run, 0);
    au_string source = {.arena = &scope};
    au_string summary = {.arena = &scope};
    au_proto_text(&version, EVENT_FILE_VERSION, "brain.Event:2");
    au_proto_text(&source, 1, AU_EVENTS_SIGNATURE);
    au_proto_message(&version, EVENT_SOURCE, &source);
    append_record(events, &version);
    add_config(&summary, &run->model->config);
    au_proto_message(&config, EVENT_SUMMARY, &summary);
    append_record(events, &config);
}

static void append_epoch(au_string *events, const au_run *run, const cJSON *line) {
    AU_SCOPE(scope);
    au_string event = begin_event(&scope, run, cJSON_GetNumberValue(cJSON_GetObjectItem(line, "seconds")));
    au_string summary = {.arena = &scope};
    for (const cJSON *field = line->child; field; field = field->next) {
        au_string value = {.arena = &scope};
        if (!strcmp(field->string, "epoch")) au_proto_integer(&event, EVENT_STEP, field->valueint);
        if (!strcmp(field->string, "epoch") || !strcmp(field->string, "seconds")) continue;
        au_proto_text(&value, VALUE_TAG, field->string);
        au_proto_float(&value, VALUE_NUMBER, (float)field->valuedouble);
        au_proto_message(&summary, SUMMARY_VALUE, &value);
    }
    au_proto_message(&event, EVENT_SUMMARY, &summary);
    append_record(events, &event);
}

void au_append_epoch_events(au_string *events, const au_run *run, const char *lines) {
    for (const char *end = strchr(lines, '\n'); end; end = strchr(lines, '\n')) {
        cJSON *line = cJSON_ParseWithLength(lines, (size_t)(end - lines));
        if (cJSON_IsObject(line)) append_epoch(events, run, line);
        cJSON_Delete(line);
        lines = end + 1;
    }
}
