/* Files that are built into the library. */
#ifndef AU_BASE_INTERNAL_EMBED_H
#define AU_BASE_INTERNAL_EMBED_H

/* Defines `name` as a file's contents, followed by a zero byte. The Makefile lists the objects that use one. */
#define AU_EMBED(type, name, file)                                                                      \
    __asm__(".pushsection .rodata\n.balign 8\n" #name ":\n.incbin \"" file "\"\n.byte 0\n.popsection"); \
    extern const type name[] __attribute__((visibility("hidden")))

#endif
