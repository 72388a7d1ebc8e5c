/* The program's entry point. The rest is in the shared library too, for models that are written in Python. */
#include "cli/cli.h"

int main(int argc, char **argv) { return au_py_main(argc, argv, NULL); }
