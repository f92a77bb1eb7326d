from app.options import CommonOptions


class SummerOptions(CommonOptions):
    pass
