/* Reads and writes the safetensors format: a length, a JSON header, and the tensors' bytes. */
#include "infer/safetensors.h"

#include "base/files.h"
#include "base/text.h"

#include <string.h>

enum { LONGEST_HEADER = 1 << 24 };

static const char *checksum_of(au_arena *arena, const void *values, size_t size) {
    return au_format(arena, "%016llx", (unsigned long long)au_hash(values, size, 0));
}

au_status au_safetensors_write(const char *path, au_tape *tape, const au_list *tensors, const au_list *metadata) {
    AU_SCOPE(scope);
    long count = 0;
    for (int i = 0; i < tensors->count; i++) count += ((const au_tensor *)tensors->items[i])->count;
    AU_NEW(&scope, float, values, count);
    cJSON *header = au_json_object(&scope);
    cJSON *texts = cJSON_AddObjectToObject(header, "__metadata__");
    AU_NEED(header);
    size_t size = 0;
    for (int i = 0; i < tensors->count; i++) {
        const au_tensor *t = tensors->items[i];
        AU_TRY(au_read(tape, t, values + size / sizeof(float)));
        double range[] = {(double)size, (double)size + (double)t->count * sizeof(float)};
        size = (size_t)range[1];
        cJSON *entry = cJSON_AddObjectToObject(header, t->name);
        cJSON_AddStringToObject(entry, "dtype", "F32");
        cJSON_AddItemToObject(entry, "shape", cJSON_CreateIntArray(t->shape.size, t->shape.rank));
        cJSON_AddItemToObject(entry, "data_offsets", cJSON_CreateDoubleArray(range, 2));
    }
    for (int i = 0; i + 1 < metadata->count; i += 2)
        cJSON_AddStringToObject(texts, metadata->items[i], metadata->items[i + 1]);
    cJSON_AddStringToObject(texts, "xxh3", checksum_of(&scope, values, size));
    const char *text = au_json_text(&scope, header);
    AU_NEED(text);
    uint64_t length = AU_CEIL_DIV(strlen(text), 8) * 8; /* so that the values are aligned */
    return au_file_write_pieces(
        path,
        (au_bytes[]){
            {&length, sizeof length}, {text, strlen(text)}, {"       ", length - strlen(text)}, {values, size}},
        4);
}

static const char *text_of(const cJSON *object, const char *name) {
    const char *text = cJSON_GetStringValue(cJSON_GetObjectItemCaseSensitive(object, name));
    return text ? text : "";
}

au_status au_safetensors_parse(au_arena *arena, const char *bytes, size_t size, const char *path,
                               au_safetensors *file) {
    uint64_t length = UINT64_MAX;
    if (size >= sizeof length) memcpy(&length, bytes, sizeof length);
    cJSON *header = length <= LONGEST_HEADER && length <= size - sizeof length
                        ? cJSON_ParseWithLength(bytes + sizeof length, length)
                        : NULL;
    if (!header) return au_fail("%s: is not a safetensors file, or is truncated", path);
    AU_TRY(au_json_own(arena, header));
    const cJSON *texts = cJSON_GetObjectItem(header, "__metadata__");
    *file = (au_safetensors){path, text_of(texts, "config"), header, bytes + sizeof length + length,
                             size - sizeof length - length};
    double version = 0;
    if (strcmp(text_of(texts, "format"), AU_WEIGHTS_FORMAT) != 0 ||
        !au_parse_number(text_of(texts, "version"), &version))
        return au_fail("%s: was not written by 'auricle export': it has no Auricle config", path);
    if (version > AU_WEIGHTS_VERSION)
        return au_fail("%s: has format version %g, and this Auricle reads up to %d; use a newer one", path, version,
                       AU_WEIGHTS_VERSION);
    const char *checksum = checksum_of(arena, file->values, file->size);
    AU_NEED(checksum);
    return strcmp(checksum, text_of(texts, "xxh3"))
               ? au_fail("%s: is truncated or damaged: its checksum is wrong", path)
               : AU_OK;
}

au_status au_safetensors_open(au_arena *arena, const char *path, au_safetensors *file) {
    char *bytes = NULL;
    size_t size = 0;
    AU_TRY(au_file_read(arena, path, (size_t)au_memory_limit() / 2, &bytes, &size));
    return au_safetensors_parse(arena, bytes, size, path, file);
}

bool au_safetensors_has(const au_safetensors *file, const char *name, au_shape shape) {
    const cJSON *sizes = cJSON_GetObjectItem(cJSON_GetObjectItemCaseSensitive(file->header, name), "shape");
    bool same = cJSON_IsArray(sizes) && cJSON_GetArraySize(sizes) == shape.rank;
    for (int i = 0; same && i < shape.rank; i++)
        same = cJSON_GetNumberValue(cJSON_GetArrayItem(sizes, i)) == shape.size[i];
    return same;
}

au_status au_safetensors_find(const au_safetensors *file, const char *name, long count, const void **values) {
    const cJSON *entry = cJSON_GetObjectItemCaseSensitive(file->header, name);
    const cJSON *range = cJSON_GetObjectItem(entry, "data_offsets");
    double first = cJSON_GetNumberValue(cJSON_GetArrayItem(range, 0));
    double end = cJSON_GetNumberValue(cJSON_GetArrayItem(range, 1));
    if (strcmp(text_of(entry, "dtype"), "F32") != 0 ||
        !(first >= 0 && end <= (double)file->size && end - first == (double)count * sizeof(float)))
        return au_fail("%s: has no %s of %ld float32 values, which its config calls for", file->path, name, count);
    *values = file->values + (size_t)first;
    return AU_OK;
}
