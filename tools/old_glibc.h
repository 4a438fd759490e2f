/* Put ahead of every source file of a wheel. glibc 2.23 to 2.35 gave these functions new symbol versions;
 * asking for the first ones, which every glibc keeps, lets a new system build for an old one. */
#if defined(__x86_64__)
#define PT_FIRST_VERSION(name) __asm__(".symver " #name "," #name "@GLIBC_2.2.5");
#elif defined(__aarch64__)
#define PT_FIRST_VERSION(name) __asm__(".symver " #name "," #name "@GLIBC_2.17");
#else
#error "Build for this processor with cibuildwheel."
#endif

PT_FIRST_VERSION(exp)
PT_FIRST_VERSION(expf)
PT_FIRST_VERSION(exp2)
PT_FIRST_VERSION(exp2f)
PT_FIRST_VERSION(hypotf)
PT_FIRST_VERSION(lgamma)
PT_FIRST_VERSION(log)
PT_FIRST_VERSION(logf)
PT_FIRST_VERSION(log2)
PT_FIRST_VERSION(log2f)
PT_FIRST_VERSION(pow)
PT_FIRST_VERSION(powf)
