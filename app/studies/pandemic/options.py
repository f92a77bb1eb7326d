from app.options import CommonOptions


class PandemicOptions(CommonOptions):
    pass
