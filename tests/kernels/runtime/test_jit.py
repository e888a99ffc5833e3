from plnetworks._kernels.runtime import jit


def test_an_option_that_numba_lacks_is_left_out_and_those_that_save_time_are_still_there():
    assert jit._known(_nrt=False, withdrawn=True) == {"_nrt": False}
    assert {"_nrt", "no_cpython_wrapper", "no_cfunc_wrapper"} <= jit._HELPER_OPTIONS.keys()
