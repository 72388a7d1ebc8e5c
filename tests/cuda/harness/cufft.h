/* A stand-in for the cuFFT calls that the plug-in makes. */
#ifndef AU_HARNESS_CUFFT_H
#define AU_HARNESS_CUFFT_H

#include <cuda_runtime.h>

using cufftHandle = int;
enum cufftResult { CUFFT_SUCCESS, CUFFT_INVALID_PLAN, CUFFT_INVALID_SIZE = 8 };
enum cufftType { CUFFT_R2C = 0x2a, CUFFT_C2R = 0x2c };
struct cufftComplex {
    float x, y;
};

cufftResult cufftPlan1d(cufftHandle *plan, int size, cufftType type, int batch);
cufftResult cufftSetStream(cufftHandle plan, cudaStream_t stream);
cufftResult cufftDestroy(cufftHandle plan);
cufftResult cufftExecR2C(cufftHandle plan, float *time, cufftComplex *spectra);
cufftResult cufftExecC2R(cufftHandle plan, cufftComplex *spectra, float *time);

#endif
